import { type PullRecord, pullOfBranch } from "../ci/pull-state.ts";
import { hasCode, messageOf } from "../errors.ts";
import { BRANCHES, shortName } from "../git/ref-name.ts";
import { parseCommit } from "../objects/commit.ts";
import { mergeBase } from "../objects/history.ts";
import type { Pull, PullText } from "./client.ts";
import { describeCommits, type Proposal } from "./commit-text.ts";
import { fetchMergedHead } from "./merged.ts";
import { compose, isStale, revise } from "./pull-text.ts";
import type { PullRequestReport, RefReport } from "./report.ts";
import type { PullRequestOptions, Round } from "./round.ts";

/** A branch at its tip, and where it is to go. */
export interface BranchProposal extends Omit<Proposal, "pulls"> {
  /** Its open pull request in the trunk, which gives the one on GitHub its text and draft state. */
  own: PullRecord | undefined;
}

export interface FoundPulls {
  /** The one that speaks for the branch, if any: an open one, or else the last, unless there is new work since its merge. */
  current: Pull | undefined;
  /** All of GitHub's from the branch, newest first. */
  pulls: Pull[];
}

export async function findPulls(round: Round, branch: BranchProposal): Promise<FoundPulls> {
  const pulls = await round.client.pullsFrom(shortName(branch.ref));
  const open = pulls.filter(({ state }) => state === "open");
  const pull = open.find(({ base }) => base.ref === shortName(branch.base)) ?? open[0] ?? pulls[0];
  const isHistory = pull?.merged_at && (await hasWorkSince(round, pull, { ...branch, pulls }));
  return { current: isHistory ? undefined : pull, pulls };
}

async function hasWorkSince(round: Round, merged: Pull, proposal: Proposal): Promise<boolean> {
  const { tip, base } = proposal;
  if (merged.head.sha === tip) return false;
  if (!(await fetchMergedHead(round, merged, tip))) {
    // What was merged is on neither side any more. Only the dates are left to go by.
    const { committer } = parseCommit(await round.trunk.reader().body(tip, "commit"));
    if (committer.time * 1000 <= Date.parse(merged.merged_at ?? "")) return false;
  }
  return !round.there.has(base) || (await describeCommits(round, proposal)) !== undefined;
}

export function viewPull(
  { number, html_url, state, merged_at }: Pull,
  change: PullRequestReport["change"] = null,
): PullRequestReport {
  return { number, url: html_url, state: merged_at ? "merged" : state, change };
}

/** Opens or updates the pull request of a branch that is on GitHub, and writes what came of it into the report. */
export async function syncPull(
  round: Round,
  options: PullRequestOptions,
  branch: BranchProposal,
  report: RefReport,
): Promise<void> {
  const { current, pulls } = await findPulls(round, branch);
  if (current) report.pull_request = viewPull(current);
  if (current?.state === "closed") return;
  const proposal = { ...branch, pulls };
  await (current ? update(round, options, proposal, report, current) : open(round, options, proposal, report));
}

/** The text from the commits, under whatever was written for the pull request in the trunk. */
async function textOf(round: Round, proposal: Proposal & BranchProposal): Promise<PullText | undefined> {
  const made = await describeCommits(round, proposal);
  const { own } = proposal;
  return made && { title: own && !own.titleFromCommits ? own.title : made.title, body: own?.body || made.body };
}

async function open(
  round: Round,
  options: PullRequestOptions,
  proposal: Proposal & BranchProposal,
  report: RefReport,
): Promise<void> {
  const { ref, tip, base, own } = proposal;
  const { client } = round;
  const last = pullOfBranch(round.pulls, shortName(ref));
  if (last?.dismissed) {
    report.message ??= `Its pull request #${last.number} in the trunk is closed, so none is opened on GitHub.`;
    return;
  }
  const made = await textOf(round, proposal);
  if (!made) {
    report.message ??= `It has nothing that ${shortName(base)} lacks, so it needs no pull request.`;
    return;
  }
  if (round.options.dryRun) {
    report.pull_request = { number: null, url: null, state: "open", change: "opened" };
    return;
  }
  const draft = options.draft || own?.draft === true;
  const request = { ...compose(made, options, tip), head: shortName(ref), base: shortName(base), draft };
  const pull = await client.openPull(request).catch(async (error: unknown) => {
    // Another mirror was quicker, or this is the retry of a request whose answer was lost.
    const existing =
      hasCode(error, "github_failed") && /already exists/.test(error.message)
        ? (await findPulls(round, proposal)).current
        : undefined;
    return existing?.state === "open" ? existing : Promise.reject(error);
  });
  report.pull_request = viewPull(pull, "opened");
  const note = (error: unknown): void => void report.errors.push(messageOf(error));
  if (options.labels.length > 0) await client.addLabels(pull.number, options.labels).catch(note);
  // Only now: to ask again would undo a review that has been given.
  const author = pull.user?.login.toLowerCase();
  const reviewers = options.reviewers
    .map((name) => name.replace(/^@/, ""))
    .filter((name) => name.toLowerCase() !== author);
  if (reviewers.length > 0) report.errors.push(...(await askForReviews(round, pull, reviewers)));
}

/** GitHub asks nobody if it refuses one name, so then each is tried alone. Gives what went wrong. */
async function askForReviews(round: Round, pull: Pull, names: readonly string[]): Promise<string[]> {
  try {
    await round.client.requestReviews(pull.number, names);
    return [];
  } catch (error) {
    if (names.length === 1 || !hasCode(error, "github_failed")) return [messageOf(error)];
    const errors: string[] = [];
    for (const name of names) errors.push(...(await askForReviews(round, pull, [name])));
    return errors;
  }
}

async function update(
  round: Round,
  options: PullRequestOptions,
  proposal: Proposal & BranchProposal,
  report: RefReport,
  pull: Pull,
): Promise<void> {
  const { tip, own } = proposal;
  const mayHaveChanged = isStale(pull, tip) || (own && (!own.titleFromCommits || own.body !== ""));
  const made = mayHaveChanged ? await textOf(round, { ...proposal, base: BRANCHES + pull.base.ref }) : undefined;
  const changes = revise(pull, made, options, tip);
  const present = new Set(pull.labels.map(({ name }) => name.toLowerCase()));
  const labels = options.labels.filter((name) => !present.has(name.toLowerCase()));
  const edits = Object.keys(changes).length > 0;
  if (edits && !round.options.dryRun) await round.client.editPull(pull.number, changes);
  if (labels.length > 0 && !round.options.dryRun) await round.client.addLabels(pull.number, labels);
  if (edits || labels.length > 0 || report.status === "pushed") report.pull_request = viewPull(pull, "updated");
}

/**
 * Where to start the base on a GitHub that lacks it: at the commit that the branch grew from, which is about to be
 * published in any case. Otherwise the first branch to arrive would become GitHub's default, with no pull request.
 */
export async function startOfBase(
  { trunk, here, there }: Round,
  { base, tip }: BranchProposal,
): Promise<string | undefined> {
  const baseTip = here.get(base)?.id;
  return baseTip && !there.has(base) ? mergeBase(trunk.reader(), baseTip, tip) : undefined;
}
