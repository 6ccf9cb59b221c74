import { type Command, Option } from "commander";
import type { RunFilter } from "../../lib/ci/list.ts";
import type { StreamLogsOptions } from "../../lib/ci/logs/read.ts";
import { STATUSES } from "../../lib/ci/results.ts";
import type { TriggerReport } from "../../lib/ci/triggers.ts";
import { describeResult } from "../../lib/ci/unmatched.ts";
import { shortName } from "../../lib/git/ref-name.ts";
import { pageOf } from "../../lib/page.ts";
import { branchRef } from "../../lib/trunk/index.ts";
import { usingSelectedStorage } from "../open.ts";
import { asUsage, type ListFlags, type RepoFlags, wholeNumber, withList, withRepo, withStorage } from "../options.ts";
import { note, print, printList } from "../print.ts";
import { ago, elapsed, formatRunDetails } from "./format.ts";
import {
  type CommitFlags,
  eventOption,
  notEmpty,
  noteIfNoRunner,
  runOrNewest,
  usingCi,
  withRunOrCommit,
} from "./options.ts";

const ATTEMPT = ["--attempt <number>", "an earlier attempt of the run", wholeNumber] as const;

export function addReadCommands(actions: Command): void {
  withList(withRepo(actions.command("list")))
    .description("list runs, newest first")
    .option("--workflow <name|file>", "only of this workflow")
    .option("--ref <ref>", "only on this branch or tag")
    .option("-b, --branch <name>", "only of this branch and its pull requests", branchName)
    .option("--sha <commit>", "only of this commit")
    .addOption(eventOption("only for this event"))
    .addOption(new Option("--status <status>", "only with this status or conclusion").choices(STATUSES))
    .action(list);
  withRunOrCommit(actions.command("show"))
    .description("show the runs of this commit, or one run, with their jobs and steps")
    .option(...ATTEMPT)
    .action(show);
  withRunOrCommit(actions.command("logs"))
    .description("print the logs of this commit's runs, or of one run")
    .option("-j, --job <id|name>", "only those of this job or matrix", notEmpty)
    .option("--failed", "only those of the steps that failed")
    .option(...ATTEMPT)
    .option("-f, --follow", "go on until the runs have completed")
    .action(logs);
  withRunOrCommit(actions.command("watch"))
    .description("follow the runs of this commit, or one run, and exit with the result")
    .action(watch);
  withList(withRepo(actions.command("triggers")))
    .description("list pushes with the runs that they started, or why they started none")
    .action(triggers);
  withList(withStorage(actions.command("runners")))
    .description("list the storage's runners")
    .option("--forget <label>", "instead, skip the jobs for a Windows or macOS label whose runners are gone", notEmpty)
    .action(runners);
  withList(withStorage(actions.command("queue")))
    .description("list the queued jobs of every repo, and why each waits")
    .action(queue);
}

function branchName(text: string): string {
  asUsage(() => branchRef(text));
  return text;
}

async function list(flags: RepoFlags & ListFlags & RunFilter): Promise<void> {
  const { listRuns } = await import("../../lib/ci/list.ts");
  const isFiltered = flags.workflow || flags.ref || flags.branch || flags.sha || flags.event || flags.status;
  printList(await usingCi(flags, (ci) => listRuns(ci, flags)), flags, {
    empty: isFiltered
      ? "No run matches."
      : "No runs. See what each push started, or why not, with: trunks actions triggers",
    columns: {
      ID: ({ id }) => id,
      STATUS: describeResult,
      WORKFLOW: ({ workflow }) => workflow,
      TITLE: ({ title }) => (title.length > 40 ? `${title.slice(0, 39)}…` : title),
      EVENT: ({ event }) => event,
      REF: ({ ref, pull_request }) =>
        pull_request ? `${pull_request.head} (#${pull_request.number})` : shortName(ref),
      COMMIT: ({ sha, pull_request }) => (pull_request?.head_sha ?? sha).slice(0, 7),
      TIME: elapsed,
      CREATED: ({ created_at }) => ago(created_at),
    },
  });
}

async function show(_run: string | undefined, flags: CommitFlags & { attempt?: number }): Promise<void> {
  const [{ getRun }, { chosenCommit }, { showCommitRuns }] = await Promise.all([
    import("../../lib/ci/show.ts"),
    import("./commit-selection.ts"),
    import("./watch.ts"),
  ]);
  await usingCi(flags, async (ci) => {
    const selection = flags.id === undefined && (await chosenCommit(ci, flags.sha));
    if (selection) return showCommitRuns(ci, selection, flags);
    const run = await getRun(ci, await runOrNewest(ci, flags.id), flags);
    print(run, flags, formatRunDetails);
    if (run.status !== "completed") await noteIfNoRunner(ci);
  });
}

async function logs(_run: string | undefined, flags: CommitFlags & StreamLogsOptions): Promise<void> {
  const [{ printLogs, printCommitLogs }, { chosenCommit, newestPush }] = await Promise.all([
    import("./logs.ts"),
    import("./commit-selection.ts"),
  ]);
  const hasPrinted = await usingCi(flags, async (ci) => {
    if (flags.id !== undefined) return printLogs(ci, flags.id, flags);
    const selection = (await chosenCommit(ci, flags.sha)) ?? ((flags.follow || flags.failed) && (await newestPush(ci)));
    return selection ? printCommitLogs(ci, selection, flags) : printLogs(ci, await runOrNewest(ci, undefined), flags);
  });
  if (flags.failed && !hasPrinted) note(`${flags.job === undefined ? "No job" : "No such job"} has failed.`);
}

async function watch(_run: string | undefined, flags: CommitFlags): Promise<void> {
  const { watchOneRun, watchCommitRuns } = await import("./watch.ts");
  await usingCi(flags, (ci) =>
    flags.id === undefined ? watchCommitRuns(ci, flags) : watchOneRun(ci, flags.id, flags),
  );
}

async function triggers(flags: RepoFlags & ListFlags): Promise<void> {
  const { listTriggers } = await import("../../lib/ci/triggers.ts");
  printList(await usingCi(flags, (ci) => listTriggers(ci, flags)), flags, {
    empty: "No branch or tag has been pushed.",
    columns: {
      TRIGGER: ({ name }) => name,
      REF: ({ ref }) => shortName(ref),
      COMMIT: ({ after }) => after?.slice(0, 7) ?? "-",
      PUSHER: ({ pusher }) => pusher.name,
      PUSHED: ({ created_at }) => ago(created_at),
      OUTCOME: describeOutcome,
    },
  });
}

function describeOutcome({ status, runs, ignored }: TriggerReport): string {
  if (status === "pending") return "no runner has seen it yet";
  const reasons = ignored.map(({ workflow, reason }) => `${workflow ? `not ${workflow}` : "no run"}: ${reason}`);
  return [...runs.map((id) => `run ${id}`), ...reasons].join("; ");
}

async function forget(label: string, flags: RepoFlags & ListFlags): Promise<void> {
  const { forgetLabel } = await import("../../lib/ci/known-labels.ts");
  const labels = await usingSelectedStorage(flags, (storage) => forgetLabel(storage, label));
  print({ object: "runner_labels", labels, deleted: true }, flags, () => `Forgot ${labels.join(", ")}.`);
}

async function runners(flags: RepoFlags & ListFlags & { forget?: string }): Promise<void> {
  if (flags.forget !== undefined) return forget(flags.forget, flags);
  const { listRunners } = await import("../../lib/ci/runners.ts");
  printList(pageOf(await usingSelectedStorage(flags, listRunners), flags), flags, {
    empty: "No runners. Start one with: trunks runner",
    columns: {
      NAME: ({ name }) => name,
      STATUS: ({ status }) => status,
      JOBS: ({ jobs, concurrency }) => `${jobs.length}/${concurrency}`,
      LABELS: ({ labels }) => labels.join(","),
      SEEN: ({ seen_at }) => ago(seen_at),
    },
  });
}

async function queue(flags: RepoFlags & ListFlags): Promise<void> {
  const { listQueue } = await import("../../lib/ci/queue.ts");
  printList(pageOf(await usingSelectedStorage(flags, listQueue), flags), flags, {
    empty: "No job is queued. A run's jobs appear here once a runner has seen it.",
    columns: {
      REPO: ({ repo }) => repo,
      RUN: ({ run }) => run,
      JOB: ({ name }) => name,
      QUEUED: ({ queued_at }) => ago(queued_at),
      WHY: ({ message }) => message,
    },
  });
}
