import type { PullRecord } from "../ci/pull-state.ts";
import { hasCode } from "../errors.ts";
import { tryGit } from "../git/git.ts";
import { shortName } from "../git/ref-name.ts";
import { isAncestor } from "../objects/history.ts";
import { hiddenPullRef } from "../pulls/refs.ts";
import { setPullRefs } from "../pulls/test-merge.ts";
import type { Pull } from "./client.ts";
import type { Round } from "./round.ts";

/** How far GitHub's clock and a pusher's may differ. */
const CLOCK_SKEW_MS = 5 * 60_000;

/** Whether the scratch repository has, or could get, the commit at which GitHub merged a pull request. */
export async function fetchMergedHead({ trunk, exchange }: Round, { head }: Pull, tip: string): Promise<boolean> {
  if (head.sha.length !== tip.length) return false;
  await exchange.withTrunk([tip, ...(await trunk.reader().has([head.sha]))]);
  return exchange.withGitHub(head.sha).then(
    () => true,
    (error: unknown) => (hasCode(error, "unavailable") ? Promise.reject(error) : false),
  );
}

/**
 * If GitHub has merged a pull request of the trunk, in any way, gives the commit up to which it did. The branch may have
 * moved on since. `base` is the branch that it goes to on GitHub, in full.
 */
export async function findMergeOnGitHub(round: Round, pull: PullRecord, base: string): Promise<string | undefined> {
  const all = await round.client.pullsFrom(pull.head);
  const merged = all.find((candidate) => candidate.merged_at && candidate.base.ref === shortName(base));
  const mergedHead = merged && (await lastOwnCommit(round, merged, pull.headSha));
  if (!merged || !mergedHead) return undefined;
  const reader = round.trunk.reader();
  if (await isAncestor(reader, pull.headSha, mergedHead)) return mergedHead;

  // What was merged may belong to an earlier pull request from a branch of the same name.
  if (Date.parse(merged.merged_at ?? "") < pull.createdAt - CLOCK_SKEW_MS) return undefined;
  const earlier = round.pulls.pulls.filter(({ head, state }) => head === pull.head && state !== "open");
  for (const headSha of await reader.has(earlier.map((ended) => ended.headSha))) {
    if (await isAncestor(reader, mergedHead, headSha)) return undefined;
  }
  return mergedHead;
}

/** The merged head. If it ends in commits that a reviewer made on GitHub, the last commit before those. */
async function lastOwnCommit(round: Round, merged: Pull, tip: string): Promise<string | undefined> {
  const { sha } = merged.head;
  if (sha.length === tip.length && (await round.trunk.reader().has([sha])).has(sha)) return sha;
  if (!(await fetchMergedHead(round, merged, tip))) return undefined;
  const { stdout } = await tryGit(["merge-base", tip, sha], (await round.exchange.withTrunk([tip])).git);
  return stdout.trim() || undefined;
}

/**
 * Tells the trunk by a hidden ref, which a job can write too. A job without `contents: write` cannot, and then the pull
 * request stays open until another mirror looks.
 */
export async function recordMerge(
  { trunk, tracker }: Round,
  { number, head }: PullRecord,
  mergedHead: string,
): Promise<void> {
  try {
    // The number counts only once the pull request is recorded.
    const isRecorded = (await tracker.current()).pulls.some((pull) => pull.number === number && pull.head === head);
    if (isRecorded) await setPullRefs(trunk, { [hiddenPullRef(number, "merged")]: mergedHead });
  } catch (error) {
    if (!hasCode(error, "denied")) throw error;
  }
  await tracker.current();
}
