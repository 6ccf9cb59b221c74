import { TrunksError } from "../../lib/errors.ts";
import { packageRoot } from "../../lib/installation.ts";
import { evaluateStrings } from "../workflow/evaluate.ts";
import type { UsesStep, WorkflowStep } from "../workflow/model.ts";
import { runDockerAction } from "./actions/docker.ts";
import { explainMissingToken, resolveInputs } from "./actions/inputs.ts";
import { runJavaScriptAction } from "./actions/javascript.ts";
import type { LoadedAction } from "./actions/load.ts";
import { type CompositeRuns, MAX_ACTION_DEPTH } from "./actions/metadata.ts";
import { evaluateIn } from "./contexts.ts";
import { runScript } from "./script.ts";
import type { JobExecution, StepFrame, StepRun } from "./state.ts";
import { createStepRun, evaluateEnv, executeStep, type StepTask, stepPath } from "./step.ts";
import { describeValues } from "./step-process.ts";

/** Runs the steps of the job, or of a composite action. */
export async function runSteps(job: JobExecution, frame: StepFrame, steps: WorkflowStep[]): Promise<void> {
  for (const step of steps) {
    const work: StepTask["work"] = (run) => (step.kind === "run" ? runScript(run, step) : runAction(run, step));
    await executeStep(job, { step, stage: "main", frame, condition: step.if, work });
  }
}

/** Runs the `pre` of every action that was fetched at the start. A local action is not checked out yet, so it has none. */
export async function runPreSteps(job: JobExecution, frame: StepFrame, steps: WorkflowStep[]): Promise<void> {
  for (const step of steps) {
    if (step.kind !== "uses" || step.action.kind !== "repository") continue;
    const action = await job.actions.load(step, frame.control.halt);
    const { runs } = action.metadata;
    if (runs.using === "composite") {
      const run = createStepRun(job, { step, stage: "pre", frame }, frame.control.cancel, frame.control.halt);
      // `env` and `with` may refer to steps that have not run yet. A real error is reported when the step runs.
      await evaluateEnv(run).catch(() => {});
      const inputs = await resolveInputs(run, step, action.metadata).catch(() => ({}));
      await runPreSteps(job, { ...compositeFrame(run, action, inputs), control: frame.control }, runs.steps);
    } else if (runs.pre) {
      await executeStep(job, {
        step,
        stage: "pre",
        frame,
        condition: runs.pre.if,
        work: (run) => runAction(run, step),
      });
    }
  }
}

/** Runs the `post` of every action that has run, the last first. */
export async function runPostSteps(job: JobExecution): Promise<void> {
  for (const runPost of [...job.postSteps.values()].reverse()) await runPost();
}

async function runAction(run: StepRun, step: UsesStep): Promise<boolean> {
  const { job, frame, stage } = run;
  const action = await job.actions.load(step, run.signal);
  const { runs } = action.metadata;
  const inputs = await resolveInputs(run, step, action.metadata);
  if (stage === "post") job.log.group(`Post ${step.uses}`, []);
  else job.log.group(`Run ${step.uses}`, [...describeValues("with", inputs), ...describeValues("env", run.env)]);
  if (runs.using === "composite") return runComposite(run, compositeFrame(run, action, inputs), runs);

  const { pre, post } = runs;
  if (pre && stage === "main" && step.action.kind === "local") {
    job.log.annotate("warning", `The pre step of ${step.uses} was not run: a local action cannot have one.`);
  }
  if (post && stage !== "post") {
    // However deep the action was, its post step follows the status of the job.
    const atEnd = { ...frame, control: job.frame.control };
    const task: StepTask = {
      step,
      stage: "post",
      frame: atEnd,
      condition: post.if,
      work: (last) => runAction(last, step),
    };
    job.postSteps.set(stepPath(frame, step), () => executeStep(job, task));
  }
  const succeeded = await (runs.using === "node"
    ? runJavaScriptAction(run, action, runs, inputs)
    : runDockerAction(run, action, runs, inputs));
  // The built-in actions explain a missing token themselves.
  if (!succeeded && !run.signal.aborted && action.root !== packageRoot()) {
    explainMissingToken(run, step, action.metadata, inputs);
  }
  return succeeded;
}

async function runComposite(run: StepRun, frame: StepFrame, { steps, outputs }: CompositeRuns): Promise<boolean> {
  const { job } = run;
  if (frame.path.length > MAX_ACTION_DEPTH) {
    throw new TrunksError("limit_exceeded", `Composite actions are nested more than ${MAX_ACTION_DEPTH} deep.`);
  }
  await runSteps(job, frame, steps);
  Object.assign(run.outputs, await evaluateIn({ job, frame }, (scope) => evaluateStrings(outputs, scope)));
  return !frame.control.failed;
}

/** The frame for the steps of the composite action that `run` uses. */
function compositeFrame(run: StepRun, action: LoadedAction, inputs: Record<string, string>): StepFrame {
  const { job, frame, step } = run;
  const remote = step.kind === "uses" && step.action.kind === "repository" ? step.action : undefined;
  return {
    path: [...frame.path, step.id],
    inputs,
    steps: {},
    env: run.ownEnv,
    github: {
      action: frame.github.action ?? step.id,
      action_path: job.processHost.pathOf(action.folder),
      action_repository: remote?.repository ?? "",
      action_ref: remote?.ref ?? "",
    },
    control: { failed: false, cancel: run.signal, halt: run.halt },
  };
}
