import { readChecks } from "../ci/checks.ts";
import type { Ci } from "../ci/ci.ts";
import type { PullRecord } from "../ci/pull-state.ts";
import type { Checks } from "../ci/shapes.ts";
import { mapConcurrently } from "../concurrently.ts";
import { hasCode, TrunksError } from "../errors.ts";
import { BRANCHES } from "../git/ref-name.ts";
import { mergeBase } from "../objects/history.ts";
import { isoTime } from "../time.ts";
import { mergeCommits, type TrunkRepo } from "../trunk/index.ts";
import { unlessCollected } from "./follow.ts";
import type { PullRequest } from "./shapes.ts";

const MERGES_AT_ONCE = 4;

const NO_CHECKS: Checks = { state: "none", message: "no run", runs: [] };

/** Pull requests as users see them, each with its result and whether it merges. */
export async function viewPulls(ci: Ci, pulls: readonly PullRecord[]): Promise<PullRequest[]> {
  const heads = pulls.map(({ headSha }) => headSha);
  const [checks, conflicts] = await Promise.all([
    readChecks(ci, heads),
    mapConcurrently(pulls, MERGES_AT_ONCE, (pull) => findConflicts(ci.trunk, pull)),
  ]);
  return pulls.map((pull, index) => ({
    object: "pull_request",
    number: pull.number,
    title: pull.title,
    body: pull.body,
    state: pull.state,
    draft: pull.draft,
    author: pull.author,
    head: pull.head,
    base: pull.base,
    sha: pull.headSha,
    mergeable: conflicts[index] === undefined ? null : conflicts[index] === null,
    conflicts: conflicts[index] ?? [],
    checks: checks[index] ?? NO_CHECKS,
    created_at: isoTime(pull.createdAt),
    updated_at: isoTime(pull.updatedAt),
    closed_at: isoTime(pull.closedAt),
  }));
}

/** Returns the files that conflict with the current base, `null` if it merges cleanly, or `undefined` if unknown. */
async function findConflicts(trunk: TrunkRepo, pull: PullRecord): Promise<string[] | null | undefined> {
  if (pull.state !== "open") return undefined;
  try {
    const merge = await mergeCommits(trunk, baseOf(trunk, pull), pull.headSha);
    return "conflicts" in merge ? merge.conflicts : null;
  } catch (error) {
    // A base that was rewritten may no longer share any history with the head.
    if (hasCode(error, "invalid")) return [];
    if (hasCode(error, "git_failed")) return undefined;
    throw error;
  }
}

/** The two commits between which a pull request's changes lie. */
export async function diffRange(trunk: TrunkRepo, pull: PullRecord): Promise<{ before: string; after: string }> {
  const before = await unlessCollected(mergeBase(trunk.reader(), baseOf(trunk, pull), pull.headSha));
  if (before) return { before, after: pull.headSha };
  const cause = `its commits have been collected, or share no history with ${pull.base}`;
  throw new TrunksError("not_found", `pull request #${pull.number} has no diff: ${cause}.`);
}

/** Once a pull request has ended, it is compared with the base as it was before. */
function baseOf({ state: { refs } }: TrunkRepo, { state, base, baseSha }: PullRecord): string {
  return (state === "open" && refs.get(BRANCHES + base)?.id) || baseSha;
}
