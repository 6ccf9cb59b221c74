import { writeFileSync } from "node:fs";
import { messageOf, TrunksError } from "../../lib/errors.ts";
import { plural } from "../../lib/text.ts";
import { evaluateStrings } from "../workflow/evaluate.ts";
import type { ResolvedJob } from "../workflow/run.ts";
import { afterMinutes, onAbort } from "./abort.ts";
import { scopeOf } from "./contexts.ts";
import type { JobOptions, JobOutcome } from "./contract.ts";
import { diskProblem, isDiskFullError } from "./disk.ts";
import { JobFolder, makeFolder } from "./job-folder.ts";
import { jsonFields } from "./json-fields.ts";
import { clearJob } from "./leftovers.ts";
import { JobLogger } from "./log.ts";
import { proxyVariables } from "./process-host.ts";
import { type FrameControl, JobExecution } from "./state.ts";
import { runPostSteps, runPreSteps, runSteps } from "./steps.ts";

/** How long the steps that still run after a cancel may take together. */
const MINUTES_AFTER_CANCEL = 5;
/** The limit in bytes for all of a job's outputs together. */
const MAX_OUTPUTS = 1024 * 1024;

/** How far a job has got. Each phase fills in its part, and `completeJob` derives the outcome from it. */
interface JobProgress extends Pick<JobExecution, "plan" | "options" | "log"> {
  control: FrameControl;
  timedOut: boolean;
  /** Absent if the job could not get a folder. */
  job?: JobExecution;
  setUpFailure?: { error: unknown };
}

/** Runs a job to its end. A failure of the job is an outcome, not an exception. Nothing of it stays on the machine. */
export async function executeJob(plan: ResolvedJob, options: JobOptions): Promise<JobOutcome> {
  const [cancel, halt] = [new AbortController(), new AbortController()];
  const control: FrameControl = { failed: false, cancel: cancel.signal, halt: halt.signal };
  const log = new JobLogger(options.reporter, options.settings.logLimit, () => halt.abort());
  for (const secret of secretsOf(plan, options)) log.masker.add(secret);
  const progress: JobProgress = { plan, options, log, control, timedOut: false };

  const watches = watchForCancellation(progress, cancel, halt);
  let outcome: JobOutcome;
  try {
    await runSetUpPhase(progress, "Set up job", () => setUpJob(progress));
    const { job } = progress;
    if (job?.containers.areWanted) await runSetUpPhase(progress, "Initialize containers", () => startContainers(job));
    if (job && !progress.setUpFailure) await runAllSteps(job);
  } finally {
    for (const stopWatching of watches) stopWatching();
    outcome = await completeJob(progress);
  }
  return outcome;
}

/** Connects the caller's signals and the job's time limit to `cancel` and `halt`. Returns functions that undo this. */
function watchForCancellation(progress: JobProgress, cancel: AbortController, halt: AbortController): (() => void)[] {
  const watches = [
    onAbort(halt.signal, () => cancel.abort()),
    onAbort(cancel.signal, () => watches.push(afterMinutes(MINUTES_AFTER_CANCEL, () => halt.abort()))),
    afterMinutes(progress.plan.timeoutMinutes, () => {
      progress.timedOut = !cancel.signal.aborted;
      cancel.abort();
    }),
  ];
  // These two may fire at once, so they are added when `watches` exists.
  watches.push(onAbort(progress.options.signal, () => cancel.abort()));
  watches.push(onAbort(progress.options.halt, () => halt.abort()));
  return watches;
}

/** Runs `work` as a step in the job's log, unless an earlier phase has failed. */
async function runSetUpPhase(progress: JobProgress, name: string, work: () => Promise<void>): Promise<void> {
  const { log, control } = progress;
  if (progress.setUpFailure) return;
  log.begin(name);
  try {
    await work();
    log.end("success");
  } catch (error) {
    if (!control.cancel.aborted) log.annotate("error", messageOf(error));
    control.failed = true;
    log.end(control.cancel.aborted ? "cancelled" : "failure");
    progress.setUpFailure = { error };
  }
}

async function setUpJob(progress: JobProgress): Promise<void> {
  const { plan, options, log, control } = progress;
  const folder = await JobFolder.claim(options.settings.workFolder);
  const job = new JobExecution(plan, options, folder, log, control);
  progress.job = job;
  log.write(`Runner: ${options.runnerName}, Node ${process.version}, ${options.settings.executor} executor`);
  for (const note of options.notes ?? []) log.write(note);
  for (const path of [job.hostWorkspace, job.host.toolCache]) makeFolder(path, 0o755);
  writeFileSync(folder.path("runner", "event.json"), JSON.stringify(plan.contexts.github.event ?? {}, null, 2));
  job.host.writeLaunchers();
  job.runStepsOn(job.host);
  await job.actions.prepare(plan.steps, control.cancel);
}

async function startContainers(job: JobExecution): Promise<void> {
  const started = await job.containers.start(scopeOf({ job, frame: job.frame }), job.frame.control.cancel);
  if (!started) return;
  job.runStepsOn(started.container);
  job.log.write(`Steps run in ${started.image}`);
}

async function runAllSteps(job: JobExecution): Promise<void> {
  await runPreSteps(job, job.frame, job.plan.steps);
  await runSteps(job, job.frame, job.plan.steps);
  await runPostSteps(job);
}

/** The last step in the log: says why the job stopped, evaluates its outputs and cleans up. */
async function completeJob(progress: JobProgress): Promise<JobOutcome> {
  const { plan, options, log, control, job, timedOut } = progress;
  log.begin("Complete job");
  if (timedOut) log.annotate("error", `The job timed out after ${plural(plan.timeoutMinutes, "minute")}.`);
  else if (control.cancel.aborted) log.write("The job was cancelled.", "##[error]");
  const failedBefore = control.failed;
  const outputs = job && !log.isSuppressed ? evaluateOutputs(job) : {};
  const fullDisk = control.failed && !control.cancel.aborted ? diskProblem(options.settings.workFolder) : undefined;
  if (fullDisk) log.annotate("error", `On the runner ${options.runnerName}, ${fullDisk}.`);
  if (job) await tearDown(job);
  const handBack = control.cancel.aborted ? undefined : reasonToHandBack(progress, fullDisk);
  log.end(control.failed && !failedBefore ? "failure" : "success");
  const stopped = timedOut ? "timed_out" : "cancelled";
  const conclusion = control.cancel.aborted ? stopped : control.failed ? "failure" : "success";
  return { conclusion, outputs, steps: log.steps, handBack };
}

/**
 * Decides, after cleanup, whether another runner should try the job. It should if the job found no room to start, or if
 * the disk is still full without the job's files. A job that filled the disk itself would fail anywhere.
 */
function reasonToHandBack({ options, setUpFailure }: JobProgress, fullDisk?: string): JobOutcome["handBack"] {
  const { workFolder } = options.settings;
  if (!setUpFailure) return fullDisk && diskProblem(workFolder) ? { reason: fullDisk, hasStarted: true } : undefined;
  const reason =
    fullDisk ?? (isDiskFullError(setUpFailure.error) ? "there is no room on its disk to set the job up" : undefined);
  return reason ? { reason, hasStarted: false } : undefined;
}

function secretsOf({ contexts }: ResolvedJob, { access }: JobOptions): string[] {
  // The debug flags may be stored as secrets, and masking "true" would ruin the log.
  const { ACTIONS_STEP_DEBUG: _step, ACTIONS_RUNNER_DEBUG: _runner, ...secrets } = contexts.secrets;
  const proxies = Object.values(proxyVariables());
  const proxyPasswords = proxies.map((url) => /\/\/[^:/]*:(.+)@/.exec(url)?.[1] ?? "");
  const values = Object.values(secrets);
  return [...values, ...values.flatMap(jsonFields), access?.token ?? "", ...proxyPasswords];
}

/** Outputs are stored and handed to other jobs, so those that hold a secret are withheld. */
function evaluateOutputs(job: JobExecution): Record<string, string> {
  const { log, plan, frame } = job;
  try {
    const outputs = Object.entries(evaluateStrings(plan.outputs, scopeOf({ job, frame }))).filter(([name, value]) => {
      if (!log.masker.holdsSecret(value)) return true;
      log.annotate("warning", `The output "${name}" is left out, since it holds a secret.`);
      return false;
    });
    if (Buffer.byteLength(outputs.join()) > MAX_OUTPUTS) {
      throw new TrunksError("limit_exceeded", "The job's outputs are over 1 MiB together. Pass more as an artifact.");
    }
    return Object.fromEntries(outputs);
  } catch (error) {
    log.annotate("error", messageOf(error));
    frame.control.failed = true;
    return {};
  }
}

async function tearDown({ containers, host, pipe, folder, log }: JobExecution): Promise<void> {
  const warn = (error: unknown): void => log.annotate("warning", `Could not clear up: ${messageOf(error)}`);
  await containers.close().catch(warn);
  host.close();
  pipe.close();
  await clearJob(folder).catch(warn);
}
