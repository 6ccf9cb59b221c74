// Defaults that come from the work tree in which a command runs: its commit, its branch, and that branch's pull request.
import { TrunksError } from "../errors.ts";
import type { PullSelector } from "../pulls/changes.ts";
import { branchRef, commitAt, type TrunkRepo } from "../trunk/index.ts";
import { type Clone, findClone, headOf, repoOf } from "./clone/clone.ts";
import { historyOf } from "./operations.ts";

/** The work tree at `cwd`, if there is one and it belongs to this repo. */
async function findCloneOf(trunk: TrunkRepo, cwd: string | undefined): Promise<Clone | undefined> {
  const clone = await findClone(cwd).catch(() => undefined);
  return clone && repoOf(clone).toLowerCase() === trunk.name.toLowerCase() ? clone : undefined;
}

/** Like `commitAt`, except that in a work tree of the repo, `HEAD` means the commit that is checked out there. */
export async function commitIn(cwd: string | undefined, trunk: TrunkRepo, revision?: string): Promise<string> {
  const clone = revision === "HEAD" ? await findCloneOf(trunk, cwd) : undefined;
  if (!clone) return commitAt(trunk, revision);
  const [head] = (await historyOf(clone).log({ limit: 1 })).data;
  if (!head) throw new TrunksError("not_found", `${clone.root} has no commit yet.`);
  return commitAt(trunk, head.sha);
}

/** The pull request that a call means: the one with this number or head, or else that of the current branch. */
export async function pullSelectorOf(
  cwd: string | undefined,
  trunk: TrunkRepo,
  { number, head }: { number?: number; head?: string },
): Promise<PullSelector> {
  if (number === undefined) {
    if (head !== undefined) branchRef(head);
    return { head: head ?? (await checkedOutBranch(cwd, trunk)) };
  }
  if (head !== undefined) throw new TrunksError("usage", "give a pull request's number or its head, not both.");
  if (Number.isSafeInteger(number) && number > 0) return { number };
  const message = `a pull request's number is a whole number from 1 up, not ${JSON.stringify(number)}.`;
  throw new TrunksError("invalid", message);
}

export async function checkedOutBranch(cwd: string | undefined, trunk: TrunkRepo): Promise<string> {
  const clone = await findCloneOf(trunk, cwd);
  if (!clone) {
    const message = `say which branch or pull request: this is not a work tree of repo "${trunk.name}".`;
    throw new TrunksError("usage", message);
  }
  const { branch } = await (clone.mode === "virtual" ? historyOf(clone).status() : headOf(clone));
  if (branch) return branch;
  throw new TrunksError("usage", "say which branch or pull request: no branch is checked out here.");
}
