import type { PullRecord } from "../ci/pull-state.ts";
import { hasCode, messageOf } from "../errors.ts";
import { BRANCHES, shortName } from "../git/ref-name.ts";
import { pushFromRepository, throwIfRefused } from "../trunk/index.ts";
import type { TopicBranch } from "./commit-text.ts";
import { compareWithGitHub } from "./compare.ts";
import { findMergeOnGitHub, recordMerge } from "./merged.ts";
import { findPulls, startOfBase, syncPull, viewPull } from "./pull-request.ts";
import { MIRROR_PUSHER, PULLED_OPTION } from "./records.ts";
import { type RefReport, reportOf } from "./report.ts";
import { type Verdict, writeResults } from "./results.ts";
import type { SyncContext } from "./sync-context.ts";

/** A branch, or a tag that was chosen by name. */
export interface RefToSync {
  ref: string;
  verdict: Verdict;
  /** If set, the ref is not pushed and gets no pull request, for this reason. */
  skipReason: string | undefined;
  /** Its open pull request in the trunk. */
  trunkPull?: PullRecord;
}

/** The full name of the pull request's base branch on GitHub. */
export function baseOnGitHub({ options, base }: SyncContext, trunkPull: PullRecord | undefined): string {
  // A pull request that a push opened targets the trunk's default branch, which may have another name on GitHub.
  return trunkPull && !trunkPull.automatic && !options.base ? BRANCHES + trunkPull.base : base;
}

/** Pushes or pulls one ref, and then updates its commit statuses and its pull request on GitHub. */
export async function mirrorRef(sync: SyncContext, candidate: RefToSync): Promise<RefReport> {
  const { ref, verdict, skipReason } = candidate;
  const { pullRequests, dryRun } = sync.options;
  const trunkPull = await findUnmergedPull(sync, candidate);
  const branch = {
    ref,
    tip: sync.trunkRefs.get(ref)?.id ?? "",
    base: baseOnGitHub(sync, candidate.trunkPull),
    trunkPull,
  };
  const report = await pushOrPull(sync, branch, skipReason);
  if (report.status !== "pushed" && report.status !== "up_to_date") return report;

  const addError = (error: unknown): void => void report.errors.push(messageOf(error));
  if (verdict.results.length > 0) {
    const commit = sync.trunkRefs.get(ref)?.peeled ?? report.sha;
    // In a dry run GitHub does not have the commit, so its statuses cannot be listed.
    if (dryRun && report.status === "pushed") report.results = verdict.results;
    else report.results = (await writeResults(sync.client, commit, verdict.results, dryRun).catch(addError)) ?? [];
  }
  if (pullRequests && !skipReason && ref.startsWith(BRANCHES) && ref !== sync.base) {
    await syncPull(sync, pullRequests, { ...branch, tip: report.sha }, report).catch(addError);
  }
  return report;
}

/** Returns the branch's open pull request in the trunk. If GitHub has merged it, records the merge and returns none. */
async function findUnmergedPull(sync: SyncContext, { ref, trunkPull }: RefToSync): Promise<PullRecord | undefined> {
  if (!trunkPull || !(sync.githubRefs.has(ref) || sync.records.lastWritten(ref) || sync.options.pullRequests))
    return trunkPull;
  // A merge moves the base. While GitHub has both branches as they were when the head last moved, there has been none.
  const base = baseOnGitHub(sync, trunkPull);
  if (sync.githubRefs.get(ref) === trunkPull.headSha && sync.githubRefs.get(base) === trunkPull.baseSha)
    return trunkPull;
  // The branch is still mirrored while the API is down, or with a token that may not read pull requests.
  const mergedHead = await findMergeOnGitHub(sync, trunkPull, base).catch((error: unknown) =>
    hasCode(error, "damaged") ? Promise.reject(error) : undefined,
  );
  if (!mergedHead) return trunkPull;
  if (!sync.options.dryRun) await recordMerge(sync, trunkPull, mergedHead);
  return undefined;
}

async function pushOrPull(sync: SyncContext, branch: TopicBranch, skipReason: string | undefined): Promise<RefReport> {
  const { ref, tip: ours } = branch;
  if (ours === sync.githubRefs.get(ref)) return reportOf(ref, ours, "up_to_date");
  if (skipReason && !sync.options.pull) return reportOf(ref, ours, "skipped", skipReason);
  switch (await compareWithGitHub(sync, ref)) {
    case "diverged":
      return reportOf(ref, ours, "diverged", describeDivergence(sync, ref));
    case "behind":
      return sync.options.pull ? pullRef(sync, ref) : reportOf(ref, ours, "skipped", "GitHub is ahead of the trunk.");
    default:
      return skipReason ? reportOf(ref, ours, "skipped", skipReason) : pushRef(sync, branch);
  }
}

export function describeDivergence({ githubRefs }: SyncContext, ref: string): string {
  const remedy = ref.startsWith(BRANCHES)
    ? "Merge GitHub's branch into the trunk's, and push."
    : "Delete the one that is wrong.";
  return `GitHub has ${githubRefs.get(ref)?.slice(0, 7)}, which the mirror did not write and the trunk's ${shortName(ref)} lacks. Nothing was forced. ${remedy}`;
}

async function pushRef(sync: SyncContext, branch: TopicBranch): Promise<RefReport> {
  const { githubRefs, records, options } = sync;
  const { ref, tip: id, base } = branch;
  const isTopic = ref.startsWith(BRANCHES) && ref !== base;
  if (isTopic && !githubRefs.has(ref) && (options.pullRequests || records.lastWritten(ref))) {
    // GitHub may have deleted the branch after a merge, so it is not re-created while the API is down. If the token
    // may not read pull requests at all, the branch is pushed anyway.
    const ended = await findPulls(sync, branch).then(
      ({ current }) => current,
      (error: unknown) => (hasCode(error, "unavailable") ? Promise.reject(error) : undefined),
    );
    if (ended?.merged_at || (ended?.state === "closed" && ended.head.sha === id)) {
      return { ...reportOf(ref, id, "skipped", "It was deleted on GitHub."), pull_request: viewPull(ended) };
    }
  }
  const start = isTopic && options.pullRequests ? await startOfBase(sync, branch) : undefined;
  const refusal = (start && (await writeRef(sync, base, start))) || (await writeRef(sync, ref, id));
  if (refusal) return reportOf(ref, id, "failed", refusal);
  if (!start) return reportOf(ref, id, "pushed");
  const [had, starts] = options.dryRun ? ["has", "would start"] : ["had", "now starts"];
  return reportOf(ref, id, "pushed", `GitHub ${had} no ${shortName(base)}, which ${starts} at ${start.slice(0, 7)}.`);
}

/** Each ref is pushed alone, since one bad file makes GitHub refuse a whole push. Returns the reason for a refusal. */
async function writeRef(sync: SyncContext, ref: string, id: string): Promise<string | undefined> {
  const { scratch, githubRefs, options } = sync;
  const refusal = options.dryRun ? undefined : (await scratch.push([{ ref, old: githubRefs.get(ref), id }])).get(ref);
  if (!refusal) githubRefs.set(ref, id);
  return refusal;
}

async function pullRef(sync: SyncContext, ref: string): Promise<RefReport> {
  const { trunk, scratch, trunkRefs, githubRefs, options } = sync;
  const source = githubRefs.get(ref) ?? "";
  if (options.dryRun) return reportOf(ref, source, "pulled");
  const repository = await scratch.fetchFromGitHub(source);
  // Another mirror may have pulled the same commit in the meantime.
  if ((await trunk.require()).refs.get(ref)?.id === source) return reportOf(ref, source, "up_to_date");
  const refspecs = [{ source, ref, expected: trunkRefs.get(ref)?.id ?? null }];
  const request = { refspecs, pusher: MIRROR_PUSHER, options: [PULLED_OPTION] };
  const { refusals, warning } = await pushFromRepository(trunk, repository, request);
  throwIfRefused(refusals);
  return reportOf(ref, source, "pulled", warning ?? null);
}
