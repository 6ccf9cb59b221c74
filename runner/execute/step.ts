import type { Conclusion } from "../../lib/ci/results.ts";
import { messageOf } from "../../lib/errors.ts";
import { plural } from "../../lib/text.ts";
import {
  evaluateBoolean,
  evaluateCondition,
  evaluateNumber,
  evaluateString,
  evaluateStrings,
} from "../workflow/evaluate.ts";
import type { WorkflowStep } from "../workflow/model.ts";
import { type Template, textOf } from "../workflow/template.ts";
import { afterMinutes, onAbort } from "./abort.ts";
import { evaluateIn, type ScopeSource } from "./contexts.ts";
import { nameCommandFiles } from "./file-commands.ts";
import { scriptTitle } from "./script.ts";
import type { JobExecution, Stage, StepFrame, StepRun } from "./state.ts";

/** A stage of a step that is yet to run: its condition and its work. */
export interface StepTask {
  step: WorkflowStep;
  stage: Stage;
  frame: StepFrame;
  condition: Template | undefined;
  /** True if it succeeded. What it throws is logged, and fails the step. */
  work(run: StepRun): Promise<boolean>;
}

const STAGE_PREFIXES = { pre: "Pre ", main: "", post: "Post " };

export function stepPath(frame: StepFrame, step: WorkflowStep): string {
  return [...frame.path, step.id].join("/");
}

/** Runs one stage of a step: checks its condition, runs it within its time limit, and records the result. */
export async function executeStep(job: JobExecution, task: StepTask): Promise<void> {
  const [stop, halt] = [new AbortController(), new AbortController()];
  const run = createStepRun(job, task, stop.signal, halt.signal);
  const shouldRun = await checkCondition(run, task.condition);
  // The steps of a composite action have no entry of their own in the log. They are part of the step that uses it.
  const hasLogEntry = task.stage !== "main" || task.frame.path.length === 0;
  const name = hasLogEntry ? STAGE_PREFIXES[task.stage] + (await nameOf(run)) : "";

  if (shouldRun === false) {
    await recordResult(run, "skipped");
    if (hasLogEntry) job.log.skip(name);
    return;
  }
  if (hasLogEntry) job.log.begin(name);
  const outcome = shouldRun === true ? await runWithTimeout(run, task, stop, halt) : fail(job, shouldRun.error);
  const conclusion = await recordResult(run, outcome);
  if (hasLogEntry) job.log.end(conclusion);
}

/** Applies `continue-on-error`, and updates the frame's status and its `steps` context. Returns the conclusion. */
async function recordResult(run: StepRun, outcome: Conclusion): Promise<Conclusion> {
  const { step, stage, frame } = run;
  const failed = outcome === "failure" || outcome === "timed_out";
  const conclusion = failed && (await continuesOnError(run)) ? "success" : outcome;
  if (failed && conclusion !== "success") frame.control.failed = true;
  if (stage === "main" && step.hasId) {
    frame.steps[step.id] = { outputs: run.outputs, outcome: inContext(outcome), conclusion: inContext(conclusion) };
  }
  return conclusion;
}

export function createStepRun(
  job: JobExecution,
  { step, stage, frame }: Pick<StepTask, "step" | "stage" | "frame">,
  signal: AbortSignal,
  halt: AbortSignal,
): StepRun {
  const state = job.states.get(stepPath(frame, step)) ?? {};
  job.states.set(stepPath(frame, step), state);
  const files = nameCommandFiles(job.folder.path("files"));
  const env = { ...job.env, ...frame.env };
  return { job, frame, step, stage, ownEnv: frame.env, env, files, outputs: {}, state, signal, halt };
}

export async function evaluateEnv(run: StepRun): Promise<void> {
  if (!run.step.env) return;
  run.ownEnv = { ...run.ownEnv, ...(await evaluateIn(run, (scope) => evaluateStrings(run.step.env, scope))) };
  run.env = { ...run.env, ...run.ownEnv };
}

/** Whether to run the step. Its `env` is evaluated first, since its `if` can read it. */
async function checkCondition(run: StepRun, condition: Template | undefined): Promise<boolean | { error: unknown }> {
  if (run.frame.control.halt.aborted) return false;
  try {
    await evaluateEnv(run);
    return await conditionHolds(run, condition);
  } catch (error) {
    return { error };
  }
}

function conditionHolds(source: ScopeSource, condition: Template | undefined): Promise<boolean> {
  return evaluateIn(source, (scope) => evaluateCondition(condition, scope));
}

async function runWithTimeout(
  run: StepRun,
  task: StepTask,
  stop: AbortController,
  halt: AbortController,
): Promise<Conclusion> {
  const { job, frame, step } = run;
  const stopUnlessWanted = async (): Promise<void> => {
    if (!(await conditionHolds(run, task.condition).catch(() => false))) stop.abort();
  };
  const watches = [
    onAbort(halt.signal, () => stop.abort()),
    onAbort(frame.control.halt, () => halt.abort()),
    onAbort(frame.control.cancel, stopUnlessWanted),
  ];
  let outcome: Conclusion;
  let minutes: number | undefined;
  try {
    if (step.timeoutMinutes) minutes = await evaluateIn(run, (scope) => evaluateNumber(step.timeoutMinutes, scope));
    watches.push(afterMinutes(minutes, () => halt.abort()));
    outcome = (await task.work(run)) ? "success" : "failure";
  } catch (error) {
    outcome = stop.signal.aborted ? "cancelled" : fail(job, error);
  } finally {
    for (const stopWatching of watches) stopWatching();
  }
  if (!stop.signal.aborted) return outcome;
  if (frame.control.halt.aborted || !halt.signal.aborted) return "cancelled";
  job.log.annotate("error", `The step timed out after ${plural(minutes ?? 0, "minute")}.`);
  return "timed_out";
}

function fail(job: JobExecution, error: unknown): "failure" {
  job.log.annotate("error", messageOf(error));
  return "failure";
}

async function continuesOnError(run: StepRun): Promise<boolean> {
  try {
    return (await evaluateIn(run, (scope) => evaluateBoolean(run.step.continueOnError, scope))) ?? false;
  } catch (error) {
    fail(run.job, error);
    return false;
  }
}

/** A name that cannot be evaluated is shown as written. */
async function nameOf(run: StepRun): Promise<string> {
  const { step } = run;
  const textIn = async (template: Template | undefined): Promise<string> => {
    const written = textOf(template) ?? "";
    if (!template || !written.includes("${{")) return written;
    return evaluateIn(run, (scope) => evaluateString(template, scope)).catch(() => written);
  };
  return (await textIn(step.name)) || (step.kind === "run" ? scriptTitle(await textIn(step.run)) : `Run ${step.uses}`);
}

/** The `steps` context shows a timeout as a failure. */
function inContext(outcome: Conclusion): string {
  return outcome === "timed_out" ? "failure" : outcome;
}
