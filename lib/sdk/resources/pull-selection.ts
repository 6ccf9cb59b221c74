import { TrunksError } from "../../errors.ts";
import type { PullSelector } from "../../pulls/changes.ts";
import { branchRef } from "../../trunk/names.ts";
import type { Trunk } from "../../trunk/trunk.ts";
import { findClone, headOf, repoOf } from "../../workspace/clone/clone.ts";
import { historyOf } from "../../workspace/operations.ts";
import type { Scope } from "../types.ts";

/** The pull request that a call means: the one with this number or head, or else that of the current branch. */
export async function pullSelectorOf(
  scope: Scope,
  trunk: Trunk,
  { number, head }: { number?: number; head?: string },
): Promise<PullSelector> {
  if (number === undefined) {
    if (head !== undefined) branchRef(head);
    return { head: head ?? (await checkedOutBranch(scope, trunk)) };
  }
  if (head !== undefined) throw new TrunksError("usage", "give a pull request's number or its head, not both.");
  if (Number.isSafeInteger(number) && number > 0) return { number };
  throw new TrunksError(
    "invalid",
    `a pull request's number is a whole number from 1 up, not ${JSON.stringify(number)}.`,
  );
}

export async function checkedOutBranch({ cwd }: Scope, trunk: Trunk): Promise<string> {
  const clone = await findClone(cwd).catch(() => undefined);
  if (!clone || repoOf(clone).toLowerCase() !== trunk.name.toLowerCase()) {
    throw new TrunksError(
      "usage",
      `say which branch or pull request: this is not a work tree of repo "${trunk.name}".`,
    );
  }
  const { branch } = await (clone.mode === "virtual" ? historyOf(clone).status() : headOf(clone));
  if (branch) return branch;
  throw new TrunksError("usage", "say which branch or pull request: no branch is checked out here.");
}
