import type { Ci } from "../ci/ci.ts";
import { commitResults } from "../ci/commit-result.ts";
import { loadRun } from "../ci/records.ts";
import type { Conclusion } from "../ci/results.ts";
import { effectiveConclusion } from "../ci/run.ts";
import { isUntested } from "../ci/unmatched.ts";
import type { Run } from "../ci/view.ts";
import { hasCode } from "../errors.ts";
import { BRANCHES } from "../git/ref-name.ts";
import type { CommitStatus, GitHubClient } from "./client.ts";

/** The run that is doing the mirroring. */
export interface OwnRun {
  id: string;
  /** How the job's earlier steps went. */
  jobStatus: "success" | "failure" | "cancelled";
}

/** The run that this process is a step of, if it is one of the repo's own. */
export function findOwnRun(repo: string, jobStatus: OwnRun["jobStatus"] = "success"): OwnRun | undefined {
  const { TRUNKS_REPOSITORY: own, GITHUB_RUN_ID: id } = process.env;
  return id && own?.toLowerCase() === repo.toLowerCase() ? { id, jobStatus } : undefined;
}

export interface Verdict {
  /** One for each workflow that ran for the commit. */
  results: CommitStatus[];
  /** Why the commit does not count as passed. It is absent if it does. */
  obstacle: string | undefined;
}

const OUTCOMES: Record<Conclusion, [CommitStatus["state"], string]> = {
  success: ["success", "succeeded"],
  skipped: ["success", "was skipped"],
  failure: ["failure", "failed"],
  timed_out: ["failure", "timed out"],
  cancelled: ["error", "was cancelled"],
};

interface VerdictQuery {
  ref: string;
  commit: string;
  /** Whether to check that a runner has seen the push. That may mean reading every push that no runner has handled. */
  strict: boolean;
  ownRun: OwnRun | undefined;
}

export async function readVerdict(ci: Ci, { ref, commit, strict, ownRun }: VerdictQuery): Promise<Verdict> {
  const limits = strict ? {} : { maxEntries: 0 };
  const [{ planned = false, runs = [], conflict } = {}] = await commitResults(ci, [commit], limits);
  const judged = await Promise.all(
    latestRuns(runs, ref).map(async (run) =>
      run.id === ownRun?.id ? { ...run, conclusion: await conclusionSoFar(ci, ownRun) } : run,
    ),
  );
  const isBlocking = ({ id, conclusion }: Run): boolean =>
    conclusion ? OUTCOMES[conclusion][0] !== "success" : id !== ownRun?.id;
  const blocker = judged.find((run) => run.conclusion && isBlocking(run)) ?? judged.find(isBlocking);

  let obstacle = blocker && `${describe(blocker)} (${blocker.workflow}).`;
  if (conflict) obstacle ??= `Its ${conflict}, so it was not tested.`;
  if (!planned) obstacle ??= "No runner has seen its push yet.";
  if (judged.length === 0) obstacle ??= "No workflow has run for it.";
  // A workflow for Windows alone does not hold back a commit that others have tested.
  const untested = judged.find(isUntested);
  if (untested && !(await hasPassedAnything(ci, judged, ownRun))) {
    obstacle ??= `Nothing was tested. ${describe(untested)} (${untested.workflow}).`;
  }
  return { results: judged.map((run) => resultOf(run, judged)), obstacle };
}

/** The job that does the mirroring tests nothing, so its run counts only if another of its jobs has succeeded. */
async function hasPassedAnything(ci: Ci, runs: readonly Run[], ownRun: OwnRun | undefined): Promise<boolean> {
  const passed = runs.filter(({ conclusion }) => conclusion === "success");
  if (passed.some(({ id }) => id !== ownRun?.id)) return true;
  const own = passed[0] && (await loadRun(ci, passed[0].id));
  return own?.jobs.some(({ conclusion }) => conclusion === "success") ?? false;
}

/**
 * Picks each workflow's newest run for a push, and its newest for each pull request event. A run for another ref of the
 * same commit counts only if this ref had none.
 */
function latestRuns(newestFirst: readonly Run[], ref: string): Run[] {
  const latest = new Map<string, Run>();
  const own = newestFirst.filter((run) => (run.pull_request ? BRANCHES + run.pull_request.head : run.ref) === ref);
  for (const run of own.length > 0 ? own : newestFirst) {
    const kind = JSON.stringify([run.workflow_path, run.pull_request && [run.event, run.pull_request.base]]);
    if (!latest.has(kind)) latest.set(kind, run);
  }
  return [...latest.values()];
}

/** The run that does the mirroring is unfinished, so it is judged by its other jobs and this job's earlier steps. */
async function conclusionSoFar(ci: Ci, { id, jobStatus }: OwnRun): Promise<Conclusion | null> {
  const ends = [jobStatus, ...(await loadRun(ci, id)).jobs.map(effectiveConclusion)];
  const worst = ends.find((end) => end && OUTCOMES[end][0] !== "success");
  return worst ?? (ends.filter((end) => end === null).length > 1 ? null : "success");
}

function describe({ id, attempt, conclusion, note }: Run): string {
  const outcome = conclusion ? OUTCOMES[conclusion][1] : "has not finished";
  return `Run ${id}${attempt > 1 ? `, attempt ${attempt},` : ""} ${outcome}${note ? `, ${note}` : ""}`;
}

function resultOf(run: Run, all: readonly Run[]): CommitStatus {
  const named = contextOf(run.workflow);
  // GitHub shows only the last status of each name, which could hide a failure. So equal names give way to paths.
  const others = all.filter((other) => other.workflow_path !== run.workflow_path);
  const isTaken = others.some((other) => contextOf(other.workflow).toLowerCase() === named.toLowerCase());
  const name = isTaken || named === contextOf("") ? run.workflow_path : run.workflow;
  const context = contextOf(name, eventSuffix(run, all));
  // A status cannot say "skipped". One that tested nothing stays pending, as it would on GitHub without a runner.
  const state = run.conclusion && !isUntested(run) ? OUTCOMES[run.conclusion][0] : "pending";
  return { context, state, description: describe(run) };
}

/** Tells a pull request's run from the other runs of its workflow for the same commit, if there are any. */
function eventSuffix(run: Run, all: readonly Run[]): string {
  const siblings = all.filter((other) => other !== run && other.workflow_path === run.workflow_path);
  if (!run.pull_request || siblings.length === 0) return "";
  return siblings.some(({ event }) => event === run.event)
    ? ` (${run.event} #${run.pull_request.number})`
    : ` (${run.event})`;
}

/** GitHub refuses a context with characters outside Unicode's Basic Multilingual Plane, such as most emoji. */
function contextOf(name: string, suffix = ""): string {
  return `trunks / ${name.replace(/[\u{10000}-\u{10ffff}]/gu, "").trim()}`.slice(0, 255 - suffix.length) + suffix;
}

/** Two refs at one commit have a run each, but share its statuses. The newer run wins, or each sync would flip them. */
function replaces(description: string, shown: string | undefined): boolean {
  const runOf = (text = ""): number => Number(/^Run (\d+)/.exec(text)?.[1] ?? 0);
  return description !== shown && runOf(description) >= runOf(shown);
}

/**
 * Writes the results that GitHub lacks, and returns them. They are written as commit statuses, which any kind of token
 * can write. If those are refused they are written as check runs, which only an App's token can write.
 */
export async function writeResults(
  client: GitHubClient,
  commit: string,
  results: readonly CommitStatus[],
  dryRun: boolean,
): Promise<CommitStatus[]> {
  const write = async (
    shown: { context: string; description: string }[],
    writeOne: (result: CommitStatus) => Promise<void>,
  ): Promise<CommitStatus[]> => {
    const newest = (context: string): string | undefined =>
      shown.find((old) => old.context.toLowerCase() === context.toLowerCase())?.description;
    const news = results.filter(({ context, description }) => replaces(description, newest(context)));
    for (const result of dryRun ? [] : news) await writeOne(result);
    return news;
  };
  const asCheckRuns = async (): Promise<CommitStatus[]> => {
    // For a moment after a push, the API may not know the commit. Then it has no checks either.
    const found = await client
      .checkRunsOf(commit)
      .catch((error: unknown) => (hasCode(error, "not_found") ? [] : Promise.reject(error)));
    const checks = found.sort((one, other) => other.id - one.id);
    const shown = checks.map(({ name, output }) => ({ context: name, description: output.title }));
    return write(shown, (result) => client.writeCheckRun(commit, result));
  };
  try {
    return await write(await client.statusesOf(commit), (result) => client.writeStatus(commit, result));
  } catch (error) {
    if (!hasCode(error, "denied", "not_found")) throw error;
    return asCheckRuns().catch(() => Promise.reject(error));
  }
}
