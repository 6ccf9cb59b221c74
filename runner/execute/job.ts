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
import { JobLog } from "./log.ts";
import { proxyVariables } from "./place.ts";
import { type Control, JobState } from "./state.ts";
import { runPostSteps, runPreSteps, runSteps } from "./steps.ts";

/** How long the steps that still run after a cancel may take together. */
const MINUTES_AFTER_CANCEL = 5;
/** Of all a job's outputs together. */
const MAX_OUTPUTS = 1024 * 1024;

interface Failure {
  error: unknown;
}

/** Runs a job to its end. Its own faults are its conclusion, and nothing of it is left on the machine afterwards. */
export async function executeJob(plan: ResolvedJob, options: JobOptions): Promise<JobOutcome> {
  const [cancel, halt] = [new AbortController(), new AbortController()];
  const control: Control = { failed: false, cancel: cancel.signal, halt: halt.signal };
  const log = new JobLog(options.reporter, options.settings.logLimit, () => halt.abort());
  for (const secret of secretsOf(plan, options)) log.masker.add(secret);

  let timedOut = false;
  const watches = [
    onAbort(halt.signal, () => cancel.abort()),
    onAbort(cancel.signal, () => watches.push(afterMinutes(MINUTES_AFTER_CANCEL, () => halt.abort()))),
    afterMinutes(plan.timeoutMinutes, () => {
      timedOut = !cancel.signal.aborted;
      cancel.abort();
    }),
  ];
  watches.push(onAbort(options.signal, () => cancel.abort()));
  watches.push(onAbort(options.halt, () => halt.abort()));

  let job: JobState | undefined;
  let outputs: Record<string, string> = {};
  let handBack: JobOutcome["handBack"];
  let setUpFailure: Failure | undefined;
  try {
    setUpFailure = await phase(log, control, "Set up job", async () => {
      job = new JobState(plan, options, await JobFolder.claim(options.settings.workFolder), log, control);
      await setUp(job);
    });
    if (job && !setUpFailure) setUpFailure = await startContainers(job);
    if (job && !setUpFailure) await runAllSteps(job);
  } finally {
    for (const stopWatching of watches) stopWatching();
    log.begin("Complete job");
    if (timedOut) log.annotate("error", `The job timed out after ${plural(plan.timeoutMinutes, "minute")}.`);
    else if (cancel.signal.aborted) log.write("The job was cancelled.", "##[error]");
    const failedBefore = control.failed;
    if (job && !log.isSealed) outputs = evaluateOutputs(job);
    const { workFolder } = options.settings;
    const fullDisk = control.failed && !cancel.signal.aborted ? diskProblem(workFolder) : undefined;
    if (fullDisk) log.annotate("error", `On the runner ${options.runnerName}, ${fullDisk}.`);
    if (job) await tearDown(job);
    if (!cancel.signal.aborted) handBack = reasonToHandBack(workFolder, fullDisk, setUpFailure);
    log.end(control.failed && !failedBefore ? "failure" : "success");
  }
  const stopped = timedOut ? "timed_out" : "cancelled";
  const conclusion = cancel.signal.aborted ? stopped : control.failed ? "failure" : "success";
  return { conclusion, outputs, steps: log.steps, handBack };
}

/**
 * A job whose own files filled the disk has failed, as it would on the next runner. One that found no room to start, or
 * that failed on a disk which is still full without its files, deserves another runner.
 */
function reasonToHandBack(
  workFolder: string,
  fullDisk: string | undefined,
  setUpFailure: Failure | undefined,
): JobOutcome["handBack"] {
  if (!setUpFailure) return fullDisk && diskProblem(workFolder) ? { reason: fullDisk, hasStarted: true } : undefined;
  const reason =
    fullDisk ?? (isDiskFullError(setUpFailure.error) ? "there is no room on its disk to set the job up" : undefined);
  return reason ? { reason, hasStarted: false } : undefined;
}

function secretsOf({ contexts }: ResolvedJob, { access }: JobOptions): string[] {
  // The switches for debugging may be kept as secrets, and masking "true" would ruin the log.
  const { ACTIONS_STEP_DEBUG: _step, ACTIONS_RUNNER_DEBUG: _runner, ...secrets } = contexts.secrets;
  const proxies = Object.values(proxyVariables());
  const proxyPasswords = proxies.map((url) => /\/\/[^:/]*:(.+)@/.exec(url)?.[1] ?? "");
  const values = Object.values(secrets);
  return [...values, ...values.flatMap(jsonFields), access?.token ?? "", ...proxyPasswords];
}

/** A step of the runner's own. Gives nothing if it succeeded. */
async function phase(
  log: JobLog,
  control: Control,
  name: string,
  work: () => Promise<void>,
): Promise<Failure | undefined> {
  log.begin(name);
  try {
    await work();
    log.end("success");
    return undefined;
  } catch (error) {
    if (!control.cancel.aborted) log.annotate("error", messageOf(error));
    control.failed = true;
    log.end(control.cancel.aborted ? "cancelled" : "failure");
    return { error };
  }
}

async function setUp(job: JobState): Promise<void> {
  const { plan, options, folder, log, frame } = job;
  log.write(`Runner: ${options.runnerName}, Node ${process.version}, ${options.settings.executor} executor`);
  for (const note of options.notes ?? []) log.write(note);
  for (const path of [job.hostWorkspace, job.host.toolCache]) makeFolder(path, 0o755);
  writeFileSync(folder.path("runner", "event.json"), JSON.stringify(plan.contexts.github.event ?? {}, null, 2));
  job.host.writeLaunchers();
  job.moveTo(job.host);
  await job.actions.prepare(plan.steps, frame.control.cancel);
}

async function startContainers({ log, frame: { control }, containers }: JobState): Promise<Failure | undefined> {
  if (!containers.areWanted) return undefined;
  return phase(log, control, "Initialize containers", () => containers.start(control.cancel));
}

async function runAllSteps(job: JobState): Promise<void> {
  const { frame, plan } = job;
  await runPreSteps(job, frame, plan.steps);
  await runSteps(job, frame, plan.steps);
  await runPostSteps(job);
}

/** Outputs are stored and handed to other jobs, so those that hold a secret are withheld. */
function evaluateOutputs(job: JobState): Record<string, string> {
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

async function tearDown({ containers, host, pipe, folder, log }: JobState): Promise<void> {
  const warn = (error: unknown): void => log.annotate("warning", `Could not clear up: ${messageOf(error)}`);
  await containers.close().catch(warn);
  host.close();
  pipe.close();
  await clearJob(folder).catch(warn);
}
