import { mapConcurrently } from "../concurrently.ts";
import { TrunksError } from "../errors.ts";
import { isoTime } from "../time.ts";
import type { Ci } from "./ci.ts";
import { readReport } from "./logs/format.ts";
import { loadRun } from "./records.ts";
import type { StepRecord } from "./results.ts";
import { activeClaimOf, isQueued, type JobState, type RunState, rowOf } from "./run.ts";
import { listRunners } from "./runners.ts";
import { type Job, type RunDetails, viewRun } from "./view.ts";
import { whyJobWaits, whyRunWaits } from "./waiting.ts";

/** How often a run or a log is polled while it is being followed. */
export const FOLLOW_MS = 500;

/** A run with its jobs and their steps. Throws `not_found`. */
export async function getRun(ci: Ci, id: string, { attempt }: { attempt?: number } = {}): Promise<RunDetails> {
  return readRunDetails(ci, await loadRun(ci, id, attempt), new Map());
}

/** Yields the run now and after each change, until it has completed or the signal fires. */
export async function* watchRun(ci: Ci, id: string, signal?: AbortSignal): AsyncGenerator<RunDetails> {
  const ended = new Map<string, Job>();
  let shown = "";
  for (let attempt: number | undefined; !signal?.aborted; await ci.world.sleep(FOLLOW_MS, signal)) {
    const details = await readRunDetails(ci, await loadRun(ci, id, attempt), ended);
    const text = JSON.stringify(details);
    if (text !== shown) yield details;
    if (details.status === "completed") return;
    [shown, attempt] = [text, details.attempt];
  }
}

export interface WaitOptions {
  /** In milliseconds, after which it throws `timed_out`. Default: none. */
  timeout?: number;
  /** It throws the signal's reason. */
  signal?: AbortSignal;
}

/** Resolves once the run has completed, whatever its conclusion. */
export async function waitForRun(ci: Ci, id: string, { timeout, signal }: WaitOptions = {}): Promise<RunDetails> {
  const deadline = ci.world.elapsed() + (timeout ?? Number.POSITIVE_INFINITY);
  for (;;) {
    signal?.throwIfAborted();
    const run = await loadRun(ci, id);
    if (run.completedAt !== null) return readRunDetails(ci, run, new Map());
    const left = deadline - ci.world.elapsed();
    if (left <= 0) throw new TrunksError("timed_out", `run ${id} has not completed after ${timeout} ms.`);
    await ci.world.sleep(Math.min(FOLLOW_MS, left), signal);
  }
}

/** `ended` caches the jobs that will not change again. */
export async function readRunDetails(ci: Ci, run: RunState, ended: Map<string, Job>): Promise<RunDetails> {
  const { state, trunk } = ci;
  // A job may read its repo's runs, but not the runners.
  const runners = run.jobs.some(isQueued) ? await listRunners(trunk.storage).catch(() => undefined) : undefined;
  const jobs = await mapConcurrently(run.jobs, 16, async (job) => {
    const view = ended.get(job.key) ?? (await viewJob(ci, run, job));
    if (job.conclusion) ended.set(job.key, view);
    return isQueued(job) ? { ...view, message: whyJobWaits(state, run, job, trunk.name, runners) } : view;
  });
  return { ...viewRun(trunk.name, rowOf(run)), message: run.cancelled ?? whyRunWaits(state, run), jobs };
}

async function viewJob(ci: Ci, run: RunState, job: JobState): Promise<Job> {
  const claim = isQueued(job) ? undefined : job.claims.at(-1);
  const { steps, annotations } = await readReport(ci.store, run.id, claim);
  const completed_at = isoTime(job.completedAt);
  const ended = (step: StepRecord): StepRecord =>
    step.status === "completed" ? step : { ...step, status: "completed", conclusion: job.conclusion, completed_at };
  return {
    object: "job",
    id: job.key,
    name: job.name,
    needs: job.needs,
    labels: job.labels,
    status: job.conclusion ? "completed" : activeClaimOf(job) ? "in_progress" : "queued",
    conclusion: job.conclusion,
    message: job.message,
    attempt: job.claims.length,
    runner: claim?.runnerName ?? null,
    queued_at: isoTime(job.queuedAt),
    started_at: isoTime(claim?.startedAt),
    completed_at,
    outputs: job.outputs,
    steps: job.conclusion ? steps.map(ended) : steps,
    annotations,
  };
}
