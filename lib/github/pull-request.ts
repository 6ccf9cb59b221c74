import { pullOfBranch } from "../ci/pull-state.ts";
import { hasCode, messageOf } from "../errors.ts";
import { BRANCHES, shortName } from "../git/ref-name.ts";
import { parseCommit } from "../objects/commit.ts";
import { mergeBase } from "../objects/history.ts";
import type { GitHubPull, PullText } from "./client.ts";
import { type BranchWithPulls, describeCommits, type TopicBranch } from "./commit-text.ts";
import { fetchMergedHead } from "./merged.ts";
import { compose, isStale, revise } from "./pull-text.ts";
import type { PullRequestReport, RefReport } from "./report.ts";
import type { PullRequestOptions, SyncContext } from "./sync-context.ts";

/** `current` is an open pull request if there is one, or else the newest, unless new work followed its merge. */
export async function findPulls(
  sync: SyncContext,
  branch: TopicBranch,
): Promise<{ current?: GitHubPull; pulls: GitHubPull[] }> {
  const pulls = await sync.client.pullsFrom(shortName(branch.ref));
  const open = pulls.filter(({ state }) => state === "open");
  const pull = open.find(({ base }) => base.ref === shortName(branch.base)) ?? open[0] ?? pulls[0];
  const isSuperseded = pull?.merged_at && (await hasWorkSince(sync, pull, { ...branch, pulls }));
  return { current: isSuperseded ? undefined : pull, pulls };
}

async function hasWorkSince(sync: SyncContext, merged: GitHubPull, proposal: BranchWithPulls): Promise<boolean> {
  const { tip, base } = proposal;
  if (merged.head.sha === tip) return false;
  if (!(await fetchMergedHead(sync, merged, tip))) {
    // Neither side has the merged commit any more, so only the dates can tell whether the tip is newer.
    const { committer } = parseCommit(await sync.trunk.reader().body(tip, "commit"));
    if (committer.time * 1000 <= Date.parse(merged.merged_at ?? "")) return false;
  }
  return !sync.githubRefs.has(base) || (await describeCommits(sync, proposal)) !== undefined;
}

export function viewPull(
  { number, html_url, state, merged_at }: GitHubPull,
  change: PullRequestReport["change"] = null,
): PullRequestReport {
  return { number, url: html_url, state: merged_at ? "merged" : state, change };
}

/** Opens or updates the pull request of a branch that is on GitHub, and adds the outcome to the report. */
export async function syncPull(
  sync: SyncContext,
  options: PullRequestOptions,
  branch: TopicBranch,
  report: RefReport,
): Promise<void> {
  const { current, pulls } = await findPulls(sync, branch);
  if (current) report.pull_request = viewPull(current);
  if (current?.state === "closed") return;
  const proposal = { ...branch, pulls };
  await (current ? update(sync, options, proposal, report, current) : open(sync, options, proposal, report));
}

/** A title or body that was written for the trunk's pull request takes priority over the text from the commits. */
async function textOf(sync: SyncContext, proposal: BranchWithPulls): Promise<PullText | undefined> {
  const text = await describeCommits(sync, proposal);
  const { trunkPull } = proposal;
  return (
    text && {
      title: trunkPull && !trunkPull.titleFromCommits ? trunkPull.title : text.title,
      body: trunkPull?.body || text.body,
    }
  );
}

async function open(
  sync: SyncContext,
  options: PullRequestOptions,
  proposal: BranchWithPulls,
  report: RefReport,
): Promise<void> {
  const { ref, tip, base, trunkPull } = proposal;
  const { client } = sync;
  const last = pullOfBranch(sync.pulls, shortName(ref));
  if (last?.dismissed) {
    report.message ??= `Its pull request #${last.number} in the trunk is closed, so none is opened on GitHub.`;
    return;
  }
  const text = await textOf(sync, proposal);
  if (!text) {
    report.message ??= `It has nothing that ${shortName(base)} lacks, so it needs no pull request.`;
    return;
  }
  if (sync.options.dryRun) {
    report.pull_request = { number: null, url: null, state: "open", change: "opened" };
    return;
  }
  const draft = options.draft || trunkPull?.draft === true;
  const request = { ...compose(text, options, tip), head: shortName(ref), base: shortName(base), draft };
  const pull = await client.openPull(request).catch(async (error: unknown) => {
    // Another mirror may have opened it first, or this may be the retry of a request whose response was lost.
    const existing =
      hasCode(error, "github_failed") && /already exists/.test(error.message)
        ? (await findPulls(sync, proposal)).current
        : undefined;
    return existing?.state === "open" ? existing : Promise.reject(error);
  });
  report.pull_request = viewPull(pull, "opened");
  const addError = (error: unknown): void => void report.errors.push(messageOf(error));
  if (options.labels.length > 0) await client.addLabels(pull.number, options.labels).catch(addError);
  // Reviews are requested only on opening, because a second request would reset a review that has been given.
  const author = pull.user?.login.toLowerCase();
  const reviewers = options.reviewers
    .map((name) => name.replace(/^@/, ""))
    .filter((name) => name.toLowerCase() !== author);
  if (reviewers.length > 0) report.errors.push(...(await askForReviews(sync, pull, reviewers)));
}

/** If GitHub refuses one name it requests no review at all, so each name is then tried alone. Returns the errors. */
async function askForReviews(sync: SyncContext, pull: GitHubPull, names: readonly string[]): Promise<string[]> {
  try {
    await sync.client.requestReviews(pull.number, names);
    return [];
  } catch (error) {
    if (names.length === 1 || !hasCode(error, "github_failed")) return [messageOf(error)];
    const errors: string[] = [];
    for (const name of names) errors.push(...(await askForReviews(sync, pull, [name])));
    return errors;
  }
}

async function update(
  sync: SyncContext,
  options: PullRequestOptions,
  proposal: BranchWithPulls,
  report: RefReport,
  pull: GitHubPull,
): Promise<void> {
  const { tip, trunkPull } = proposal;
  const mayHaveChanged = isStale(pull, tip) || (trunkPull && (!trunkPull.titleFromCommits || trunkPull.body !== ""));
  const text = mayHaveChanged ? await textOf(sync, { ...proposal, base: BRANCHES + pull.base.ref }) : undefined;
  const changes = revise(pull, text, options, tip);
  const present = new Set(pull.labels.map(({ name }) => name.toLowerCase()));
  const labels = options.labels.filter((name) => !present.has(name.toLowerCase()));
  const edits = Object.keys(changes).length > 0;
  if (edits && !sync.options.dryRun) await sync.client.editPull(pull.number, changes);
  if (labels.length > 0 && !sync.options.dryRun) await sync.client.addLabels(pull.number, labels);
  if (edits || labels.length > 0 || report.status === "pushed") report.pull_request = viewPull(pull, "updated");
}

/**
 * If GitHub lacks the base branch, returns the commit at which to create it: the merge base, which the branch is about
 * to publish anyway. Otherwise the first branch to arrive would become GitHub's default, with no pull request.
 */
export async function startOfBase(sync: SyncContext, { base, tip }: TopicBranch): Promise<string | undefined> {
  const baseTip = sync.trunkRefs.get(base)?.id;
  return baseTip && !sync.githubRefs.has(base) ? mergeBase(sync.trunk.reader(), baseTip, tip) : undefined;
}
