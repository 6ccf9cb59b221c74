import type { Activity, PullRecord, PullsState, PullUpdate } from "../ci/pull-state.ts";
import type { TrunkRepo } from "../trunk/index.ts";
import type { BranchTips, Comparison } from "./compare.ts";
import { pullNumberOf } from "./refs.ts";

/** Who did something to a pull request, when, and by which push if any. */
export type Cause = Omit<Activity, "action">;

/** Makes the update that changes a pull request, with the activity for which runners start workflows. */
export function updatePull(
  pull: PullRecord,
  changes: Partial<PullRecord>,
  action: Activity["action"],
  cause: Cause,
): PullUpdate {
  const ending = action === "closed" && { closedAt: cause.time };
  return {
    type: "update",
    pull: { ...pull, ...changes, ...ending, updatedAt: cause.time },
    activity: { action, ...cause },
  };
}

/** What a pull request takes from its branches whenever its head has moved. */
export function changesForTips(
  { titleFromCommits }: PullRecord,
  { headSha, baseSha }: BranchTips,
  { commits, title }: Comparison,
): Partial<PullRecord> {
  return { headSha, baseSha, commits, conflicts: null, ...(titleFromCommits && { title }) };
}

/** A pull request as a push opens it. */
export function newPull(
  trunk: TrunkRepo,
  state: PullsState,
  { head, base, headSha, baseSha }: BranchTips,
  { commits, title }: Comparison,
  { actor, time }: Cause,
): PullRecord {
  return {
    number: nextPullNumber(trunk, state),
    head,
    base,
    headSha,
    baseSha,
    commits,
    title,
    body: "",
    draft: false,
    author: actor,
    automatic: true,
    titleFromCommits: true,
    state: "open",
    mergedSha: null,
    conflicts: null,
    dismissed: false,
    createdAt: time,
    updatedAt: time,
    closedAt: null,
  };
}

/** A repo that was copied from GitHub has refs for GitHub's pull requests. Our numbers start after those. */
function nextPullNumber(trunk: TrunkRepo, { pulls }: PullsState): number {
  let last = pulls.at(-1)?.number ?? 0;
  for (const ref of trunk.state.refs.keys()) last = Math.max(last, pullNumberOf(ref) ?? 0);
  return last + 1;
}
