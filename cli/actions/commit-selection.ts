import type { Ci } from "../../lib/ci/ci.ts";
import { type CommitResult, combineResults, commitResults } from "../../lib/ci/commit-result.ts";
import { noRunnerNotice, whyNoRun } from "../../lib/ci/explain.ts";
import { commitsOfNewestPush } from "../../lib/ci/triggers.ts";
import { TrunksError } from "../../lib/errors.ts";
import { plural } from "../../lib/text.ts";
import { commitAt } from "../../lib/trunk/index.ts";
import { findClone, headOf, repoOf } from "../../lib/workspace/clone/clone.ts";

/** The commits whose runs a command is about, when it was given no run. */
export interface CommitSelection {
  shas: string[];
  /** Such as `commit 1a2b3c4`. */
  label: string;
}

/** When a push of many branches started no run, the reason is given for this many commits. */
const MAX_EXPLAINED = 5;

/** The commit that `--sha` names, or else the one that is checked out, if this is a work tree of the repo. */
export async function chosenCommit(ci: Ci, revision?: string): Promise<CommitSelection | undefined> {
  const isHead = revision === undefined || revision === "HEAD";
  const sha = isHead ? await checkedOutCommit(ci) : await commitAt(ci.trunk, revision);
  if (sha) return { shas: [sha], label: `commit ${sha.slice(0, 7)}` };
  if (revision === undefined) return undefined;
  throw new TrunksError("usage", `--sha HEAD needs a work tree of repo "${ci.trunk.name}".`);
}

async function checkedOutCommit({ trunk }: Ci): Promise<string | undefined> {
  const clone = await findClone().catch(() => undefined);
  if (!clone || repoOf(clone).toLowerCase() !== trunk.name.toLowerCase()) return undefined;
  const sha =
    clone.mode === "virtual"
      ? (await (await import("../../lib/workspace/operations.ts")).historyOf(clone).log({ limit: 1 })).data[0]?.sha
      : (await headOf(clone)).sha;
  if (sha) return sha;
  throw new TrunksError("not_found", `${clone.root} has no commit yet, and so no run. See all: trunks actions list`);
}

export async function newestPush({ trunk }: Ci): Promise<CommitSelection> {
  const shas = await commitsOfNewestPush(trunk);
  const [first] = shas;
  if (!first) throw new TrunksError("not_found", `no branch or tag of repo "${trunk.name}" has been pushed.`);
  return { shas, label: `the newest push (${shas.length > 1 ? plural(shas.length, "commit") : first.slice(0, 7)})` };
}

/** The result as it is now. Throws `not_found`, with the reason, if there is no run. */
export async function requireRuns(ci: Ci, selection: CommitSelection): Promise<CommitResult> {
  const result = combineResults(await commitResults(ci, selection.shas));
  if (result.runs.length > 0) return result;
  if (result.planned) throw await noRunError(ci, selection);
  const advice = (await noRunnerNotice(ci)) ?? "Wait for it with: trunks actions watch";
  throw new TrunksError("not_found", `${selection.label} has no run yet: no runner has seen its push. ${advice}`);
}

export async function noRunError(ci: Ci, { shas, label }: CommitSelection): Promise<TrunksError> {
  const all = await Promise.all(shas.slice(0, MAX_EXPLAINED).map((sha) => whyNoRun(ci, sha)));
  const reasons = [...new Set(all.flat())];
  const why = reasons.length === 1 ? ` ${reasons[0]}.` : reasons.map((reason) => `\n  ${reason}`).join("");
  return new TrunksError("not_found", `${label} has no run:${why}`);
}
