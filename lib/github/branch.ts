import type { PullRecord } from "../ci/pull-state.ts";
import { hasCode, messageOf } from "../errors.ts";
import { BRANCHES, shortName } from "../git/ref-name.ts";
import { pushFromRepository } from "../trunk/git/push.ts";
import { throwIfRefused } from "../trunk/refusals.ts";
import { compare } from "./compare.ts";
import { MIRROR, PULLED } from "./ledger.ts";
import { findMergeOnGitHub, recordMerge } from "./merged.ts";
import { type BranchProposal, findPulls, startOfBase, syncPull, viewPull } from "./pull-request.ts";
import { type RefReport, reportOf } from "./report.ts";
import { type Verdict, writeResults } from "./results.ts";
import type { Round } from "./round.ts";

/** A branch, or a tag that was chosen by name. */
export interface Candidate {
  ref: string;
  verdict: Verdict;
  /** Why it is not to be pushed, or given a pull request. */
  hold: string | undefined;
  /** Its open pull request in the trunk. */
  own?: PullRecord;
}

/** The branch on GitHub that a pull request goes to, in full. */
export function baseOnGitHub({ options, base }: Round, own: PullRecord | undefined): string {
  // A push opens a pull request against the trunk's default branch, which stands for GitHub's.
  return own && !own.automatic && !options.base ? BRANCHES + own.base : base;
}

/** Levels one ref with GitHub's, and then sees to its pull request and its results. */
export async function mirrorRef(round: Round, candidate: Candidate): Promise<RefReport> {
  const { ref, verdict, hold } = candidate;
  const { pullRequests, dryRun } = round.options;
  const own = await unlessMerged(round, candidate);
  const branch = { ref, tip: round.here.get(ref)?.id ?? "", base: baseOnGitHub(round, candidate.own), own };
  const report = await move(round, branch, hold);
  if (report.status !== "pushed" && report.status !== "up_to_date") return report;

  const note = (error: unknown): void => void report.errors.push(messageOf(error));
  if (verdict.results.length > 0) {
    const commit = round.here.get(ref)?.peeled ?? report.sha;
    // A commit that GitHub does not have yet cannot be asked about.
    const writing =
      dryRun && report.status === "pushed"
        ? verdict.results
        : writeResults(round.client, commit, verdict.results, dryRun);
    report.results = (await Promise.resolve(writing).catch(note)) ?? [];
  }
  if (pullRequests && !hold && ref.startsWith(BRANCHES) && ref !== round.base) {
    await syncPull(round, pullRequests, { ...branch, tip: report.sha }, report).catch(note);
  }
  return report;
}

/** Gives the branch's pull request in the trunk. If GitHub has merged that, it is ended instead. */
async function unlessMerged(round: Round, { ref, own }: Candidate): Promise<PullRecord | undefined> {
  if (!own || !(round.there.has(ref) || round.ledger.lastWritten(ref) || round.options.pullRequests)) return own;
  // The branch is still mirrored while the API is down, or with a token that may not read pull requests.
  const mergedHead = await findMergeOnGitHub(round, own, baseOnGitHub(round, own)).catch((error: unknown) =>
    hasCode(error, "damaged") ? Promise.reject(error) : undefined,
  );
  if (!mergedHead) return own;
  if (!round.options.dryRun) await recordMerge(round, own, mergedHead);
  return undefined;
}

async function move(round: Round, branch: BranchProposal, hold: string | undefined): Promise<RefReport> {
  const { ref, tip: ours } = branch;
  if (ours === round.there.get(ref)) return reportOf(ref, ours, "up_to_date");
  if (hold && !round.options.pull) return reportOf(ref, ours, "skipped", hold);
  switch (await compare(round, ref)) {
    case "diverged":
      return reportOf(ref, ours, "diverged", divergence(round, ref));
    case "behind":
      return round.options.pull ? pull(round, ref) : reportOf(ref, ours, "skipped", "GitHub is ahead of the trunk.");
    default:
      return hold ? reportOf(ref, ours, "skipped", hold) : send(round, branch);
  }
}

export function divergence({ there }: Round, ref: string): string {
  const remedy = ref.startsWith(BRANCHES)
    ? "Merge GitHub's branch into the trunk's, and push."
    : "Delete the one that is wrong.";
  return `GitHub has ${there.get(ref)?.slice(0, 7)}, which the mirror did not write and the trunk's ${shortName(ref)} lacks. Nothing was forced. ${remedy}`;
}

async function send(round: Round, branch: BranchProposal): Promise<RefReport> {
  const { there, ledger, options } = round;
  const { ref, tip: id, base } = branch;
  const isProposal = ref.startsWith(BRANCHES) && ref !== base;
  if (isProposal && !there.has(ref) && (options.pullRequests || ledger.lastWritten(ref))) {
    // With a token that may not read pull requests the branch still goes. An outage must not bring back a merged one.
    const ended = await findPulls(round, branch).then(
      ({ current }) => current,
      (error: unknown) => (hasCode(error, "unavailable") ? Promise.reject(error) : undefined),
    );
    if (ended?.merged_at || (ended?.state === "closed" && ended.head.sha === id)) {
      return { ...reportOf(ref, id, "skipped", "It was deleted on GitHub."), pull_request: viewPull(ended) };
    }
  }
  const start = isProposal && options.pullRequests ? await startOfBase(round, branch) : undefined;
  const refusal = (start && (await write(round, base, start))) || (await write(round, ref, id));
  if (refusal) return reportOf(ref, id, "failed", refusal);
  if (!start) return reportOf(ref, id, "pushed");
  const [had, starts] = options.dryRun ? ["has", "would start"] : ["had", "now starts"];
  return reportOf(ref, id, "pushed", `GitHub ${had} no ${shortName(base)}, which ${starts} at ${start.slice(0, 7)}.`);
}

/** One ref a push, since GitHub refuses a whole push for the sake of one file. Gives the reason if it does. */
async function write({ exchange, there, options }: Round, ref: string, id: string): Promise<string | undefined> {
  const refusal = options.dryRun ? undefined : (await exchange.push([{ ref, old: there.get(ref), id }])).get(ref);
  if (!refusal) there.set(ref, id);
  return refusal;
}

async function pull({ trunk, exchange, here, there, options }: Round, ref: string): Promise<RefReport> {
  const source = there.get(ref) ?? "";
  if (options.dryRun) return reportOf(ref, source, "pulled");
  const repository = await exchange.withGitHub(source);
  // Another mirror may have been quicker.
  if ((await trunk.require()).refs.get(ref)?.id === source) return reportOf(ref, source, "up_to_date");
  const refspecs = [{ source, ref, expected: here.get(ref)?.id ?? null }];
  const { refusals, warning } = await pushFromRepository(trunk, repository, {
    refspecs,
    pusher: MIRROR,
    options: [PULLED],
  });
  throwIfRefused(refusals);
  return reportOf(ref, source, "pulled", warning ?? null);
}
