import type { PullRecord } from "../ci/pull-state.ts";
import { hasCode } from "../errors.ts";
import { tryGit } from "../git/git.ts";
import { shortName } from "../git/ref-name.ts";
import { isAncestor } from "../objects/history.ts";
import { hiddenPullRef } from "../pulls/refs.ts";
import { setPullRefs } from "../pulls/test-merge.ts";
import type { GitHubPull } from "./client.ts";
import type { SyncContext } from "./sync-context.ts";

/** How far GitHub's clock and a pusher's may differ. */
const CLOCK_SKEW_MS = 5 * 60_000;

/** Fetches the head commit of a pull request that GitHub merged. Returns false if neither side has it any more. */
export async function fetchMergedHead(sync: SyncContext, { head }: GitHubPull, tip: string): Promise<boolean> {
  if (head.sha.length !== tip.length) return false;
  await sync.scratch.fetchFromTrunk([tip, ...(await sync.trunk.reader().has([head.sha]))]);
  return sync.scratch.fetchFromGitHub(head.sha).then(
    () => true,
    (error: unknown) => (hasCode(error, "unavailable") ? Promise.reject(error) : false),
  );
}

/**
 * If GitHub has merged, squashed or rebased a pull request of the trunk, returns the last commit that it took. The
 * branch may have newer commits. `base` is the full name of the base branch on GitHub.
 */
export async function findMergeOnGitHub(
  sync: SyncContext,
  pull: PullRecord,
  base: string,
): Promise<string | undefined> {
  const all = await sync.client.pullsFrom(pull.head);
  const merged = all.find((candidate) => candidate.merged_at && candidate.base.ref === shortName(base));
  const mergedHead = merged && (await lastOwnCommit(sync, merged, pull.headSha));
  if (!merged || !mergedHead) return undefined;
  const reader = sync.trunk.reader();
  if (await isAncestor(reader, pull.headSha, mergedHead)) return mergedHead;

  // What was merged may belong to an earlier pull request from a branch of the same name.
  if (Date.parse(merged.merged_at ?? "") < pull.createdAt - CLOCK_SKEW_MS) return undefined;
  const earlier = sync.pulls.pulls.filter(({ head, state }) => head === pull.head && state !== "open");
  for (const headSha of await reader.has(earlier.map((ended) => ended.headSha))) {
    if (await isAncestor(reader, mergedHead, headSha)) return undefined;
  }
  return mergedHead;
}

/** Returns the merged head or, if a reviewer added commits on GitHub, the last commit before those. */
async function lastOwnCommit(sync: SyncContext, merged: GitHubPull, tip: string): Promise<string | undefined> {
  const { sha } = merged.head;
  if (sha.length === tip.length && (await sync.trunk.reader().has([sha])).has(sha)) return sha;
  if (!(await fetchMergedHead(sync, merged, tip))) return undefined;
  const { stdout } = await tryGit(["merge-base", tip, sha], (await sync.scratch.fetchFromTrunk([tip])).git);
  return stdout.trim() || undefined;
}

/**
 * Records GitHub's merge as a hidden ref, because a job can write refs too. A job without `contents: write` cannot,
 * and then the pull request stays open until another mirror runs.
 */
export async function recordMerge(sync: SyncContext, { number, head }: PullRecord, mergedHead: string): Promise<void> {
  const { trunk, tracker } = sync;
  try {
    // The number came from a preview. It is final only once the pull request is in the journal.
    const isRecorded = (await tracker.current()).pulls.some((pull) => pull.number === number && pull.head === head);
    if (isRecorded) await setPullRefs(trunk, { [hiddenPullRef(number, "merged")]: mergedHead });
  } catch (error) {
    if (!hasCode(error, "denied")) throw error;
  }
  await tracker.current();
}
