import { checksOf } from "../../lib/ci/checks.ts";
import type { Ci } from "../../lib/ci/ci.ts";
import { isFinal, resultOfRuns, worstRun } from "../../lib/ci/commit-result.ts";
import { noRunnerNotice } from "../../lib/ci/explain.ts";
import { getRun, watchRun } from "../../lib/ci/show.ts";
import { isUntested } from "../../lib/ci/unmatched.ts";
import type { Job, RunDetails } from "../../lib/ci/view.ts";
import { type CommitProgress, watchCommits } from "../../lib/ci/watch-commits.ts";
import type { JsonFlag } from "../options.ts";
import { note, print } from "../print.ts";
import { type CommitSelection, chosenCommit, newestPush, noRunError, requireRuns } from "./commit-selection.ts";
import { formatRunDetails } from "./format.ts";
import { openProgressView } from "./progress-view.ts";

const RUNNERS_CHECK_MS = 5000;

const didNotSucceed = ({ conclusion }: Job): boolean => conclusion !== "success";

/** Follows one run to its end, prints it, and sets the exit status by it. */
export async function watchOneRun(ci: Ci, id: string, flags: JsonFlag): Promise<void> {
  // If the output is closed early the process ends there, and that must not pass for a success.
  process.exitCode = 1;
  const progress = async function* (): AsyncGenerator<CommitProgress> {
    for await (const run of watchRun(ci, id)) yield { ...resultOfRuns([run], true), runs: [run] };
  };
  const run = (await showProgress(ci, progress()))?.runs[0] ?? (await getRun(ci, id));
  print(run, flags, () => formatRunDetails(run, didNotSucceed));
  // A run that its own `if` conditions skipped counts as a success. One skipped for lack of a runner does not.
  if (run.conclusion === "success" || (run.conclusion === "skipped" && !isUntested(run))) process.exitCode = 0;
}

/** Follows all the runs of a commit, or outside a work tree of the newest push. Only a green result exits with 0. */
export async function watchCommitRuns(ci: Ci, flags: JsonFlag & { sha?: string }): Promise<void> {
  process.exitCode = 1;
  const selection = (await chosenCommit(ci, flags.sha)) ?? (await newestPush(ci));
  const result = await showProgress(ci, watchCommits(ci, selection.shas));
  if (!result || result.runs.length === 0) throw await noRunError(ci, selection);
  printResult(selection, result, flags, didNotSucceed);
  if (result.state === "success") process.exitCode = 0;
}

export async function showCommitRuns(
  ci: Ci,
  selection: CommitSelection,
  flags: JsonFlag & { attempt?: number },
): Promise<void> {
  const { runs: all, planned, conflict } = await requireRuns(ci, selection);
  const chosen = withAttempt(all, flags.attempt);
  const runs = await Promise.all(chosen.map(({ id }) => getRun(ci, id, flags)));
  const result = { ...resultOfRuns(runs, planned, conflict), runs };
  if (flags.attempt === undefined) printResult(selection, result, flags);
  else print(worstRun(runs), flags, () => describeRuns(runs));
  const notice = isFinal(result) ? undefined : await noRunnerNotice(ci);
  if (notice) note(notice);
}

/** The runs that have had this attempt. If none has, returns all, so that reading one reports the missing attempt. */
export function withAttempt<Given extends { attempt: number }>(runs: Given[], attempt: number | undefined): Given[] {
  const found = runs.filter((run) => run.attempt >= (attempt ?? 1));
  return found.length > 0 ? found : runs;
}

/** JSON is always one run: the one that decides the result. */
function printResult(
  selection: CommitSelection,
  result: CommitProgress,
  flags: JsonFlag,
  showsSteps?: (job: Job) => boolean,
): void {
  const summary = `Result of ${selection.label}: ${checksOf(result).message}`;
  const isSummaryRedundant =
    result.runs.length === 1 && result.planned && result.state !== "skipped" && !result.conflict;
  const ending = isSummaryRedundant ? "" : `\n\n${summary}`;
  print(worstRun(result.runs), flags, () => describeRuns(result.runs, showsSteps) + ending);
  if (flags.json && result.conflict) note(summary);
  if (flags.json && !result.planned) note("More runs may come: no runner has seen the last push yet.");
}

function describeRuns(newestFirst: readonly RunDetails[], showsSteps?: (job: Job) => boolean): string {
  return newestFirst
    .toReversed()
    .map((run) => formatRunDetails(run, showsSteps))
    .join("\n\n");
}

/** Resolves once a runner has seen every push of these commits, and says meanwhile what it waits for. */
export async function waitUntilPlanned(ci: Ci, { shas }: CommitSelection): Promise<void> {
  const progress = async function* (): AsyncGenerator<CommitProgress> {
    for await (const result of watchCommits(ci, shas)) {
      if (result.planned) return;
      yield { ...result, runs: [] };
    }
  };
  await showProgress(ci, progress());
}

/** Shows the progress on stderr for as long as it goes on, and returns its last value. */
async function showProgress(ci: Ci, progress: AsyncIterable<CommitProgress>): Promise<CommitProgress | undefined> {
  const view = openProgressView();
  let last: CommitProgress | undefined;
  let noRunner: string | undefined;
  let timer: NodeJS.Timeout | undefined;
  const show = (): void => {
    if (!last) return;
    const waiting = [last.planned ? undefined : "Waiting for a runner to see the push.", noRunner];
    view.show(isFinal(last) ? [] : waiting.filter((line) => line !== undefined), last.runs.toReversed());
  };
  // A runner may go away while nothing about a run changes.
  const checkRunners = async (): Promise<void> => {
    noRunner = await noRunnerNotice(ci);
    show();
  };
  try {
    for await (last of progress) {
      if (!timer && !isFinal(last)) {
        timer = setInterval(checkRunners, RUNNERS_CHECK_MS);
        await checkRunners();
      }
      show();
    }
    return last;
  } finally {
    clearInterval(timer);
    last = undefined;
    view.close();
  }
}
