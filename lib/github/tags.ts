import { TAGS } from "../git/ref-name.ts";
import { commitsBetween } from "../objects/history.ts";
import { describeDivergence } from "./branch.ts";
import { compareWithGitHub } from "./compare.ts";
import { type RefReport, reportOf } from "./report.ts";
import type { LeasedUpdate } from "./scratch-repo.ts";
import type { SyncContext } from "./sync-context.ts";

const TAGS_PER_PUSH = 200;

/** Pushes the tags in the history of `tips`, which GitHub already has, so a tag never publishes unfinished work. */
export async function pushReachableTags(sync: SyncContext, tips: readonly string[]): Promise<RefReport[]> {
  const reports: RefReport[] = [];
  const leases: LeasedUpdate[] = [];
  for (const { ref, id } of await tagsToPush(sync, tips)) {
    if ((await compareWithGitHub(sync, ref)) === "diverged")
      reports.push(reportOf(ref, id, "diverged", describeDivergence(sync, ref)));
    else leases.push({ ref, id, old: sync.githubRefs.get(ref) });
  }
  for (let start = 0; start < leases.length; start += TAGS_PER_PUSH) {
    reports.push(...(await pushTags(sync, leases.slice(start, start + TAGS_PER_PUSH))));
  }
  return reports;
}

/** Lists the tags in the history of `tips` that GitHub lacks, or has at another value. */
async function tagsToPush(sync: SyncContext, tips: readonly string[]): Promise<{ ref: string; id: string }[]> {
  const { trunk, trunkRefs, githubRefs } = sync;
  const differing = [...trunkRefs].filter(([ref, { id }]) => ref.startsWith(TAGS) && githubRefs.get(ref) !== id);
  if (differing.length === 0 || tips.length === 0) return [];
  const reader = trunk.reader();
  const tags = differing.map(([ref, { id, peeled = id }]) => ({ ref, id, target: peeled }));
  const types = await reader.types([...new Set(tags.map(({ target }) => target))]);
  const onCommits = tags.filter(({ target }) => types.get(target) === "commit");
  const beyond = await commitsBetween(reader, { from: onCommits.map(({ target }) => target), exclude: tips });
  const unpublished = new Set(beyond.map(({ id }) => id));
  return onCommits.filter(({ target }) => !unpublished.has(target));
}

/** GitHub may refuse a whole push because of one tag, so those that it refuses are tried again alone. */
async function pushTags(sync: SyncContext, leases: readonly LeasedUpdate[]): Promise<RefReport[]> {
  const refusals = sync.options.dryRun ? new Map<string, string>() : await sync.scratch.push(leases);
  const reports: RefReport[] = [];
  for (const lease of leases) {
    const refusal = refusals.get(lease.ref);
    if (refusal && leases.length > 1) reports.push(...(await pushTags(sync, [lease])));
    else reports.push(reportOf(lease.ref, lease.id, refusal ? "failed" : "pushed", refusal));
  }
  return reports;
}
