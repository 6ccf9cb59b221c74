import { evaluateConcurrency } from "./concurrency.ts";
import { evaluate, evaluateBoolean, evaluateNumber, evaluateString, expectTexts } from "./evaluate.ts";
import type { EvalScope } from "./expression.ts";
import { callInputs } from "./inputs.ts";
import { LIMITS } from "./limits.ts";
import type { Combination, Strategy } from "./matrix.ts";
import type { Access, CallJob, StepsJob, Workflow, WorkflowJob } from "./model.ts";
import type { JobConcurrency, JobIdentity, PlannedJob } from "./run.ts";
import { errorAt, isValues, type Template, textOf, type Values } from "./template.ts";

/** What the jobs of one workflow share: either the run's own workflow, or one call of a reusable workflow. */
export interface CallFrame {
  workflow: Workflow;
  /** `github`, `inputs` and `vars`. */
  contexts: Values;
  /** The call that made this frame. */
  caller?: Instance<CallJob>;
  /** The concurrency groups that the enclosing calls hold. */
  concurrency: JobConcurrency[];
  /** The concurrency group that the whole run holds. */
  runGroup?: string;
  /** The highest `contents` permission that its jobs may ask for. The run's own workflow has no limit. */
  granted?: Access;
  /** Why its jobs should stop, unless their `if` says otherwise. */
  stop?: string;
}

/** A job with one combination of its matrix. */
export interface Instance<Kind extends WorkflowJob = WorkflowJob> extends JobIdentity {
  job: Kind;
  frame: CallFrame;
  /** The frame's contexts, plus `needs`, `strategy` and `matrix`. */
  scope: EvalScope;
  matrix?: Values;
  maxParallel?: PlannedJob["maxParallel"];
}

const DEFAULT_TIMEOUT_MINUTES = 360;
const LONGEST_NAME = 100;
const ACCESS_ORDER: Access[] = ["none", "read", "write"];

/** The job as a whole, before its matrix is known. */
export function identify(job: WorkflowJob, { caller }: CallFrame, needs: string[]): JobIdentity {
  const name = textOf(job.name);
  return {
    key: caller ? `${caller.key}/${job.id}` : job.id,
    name: qualify(name && !name.includes("${{") ? name : job.id, caller),
    needs: needs.length > 0 ? needs : (caller?.needs ?? []),
  };
}

function qualify(name: string, caller: JobIdentity | undefined): string {
  const line = name.replace(/\s+/g, " ").trim();
  const short = line.length > LONGEST_NAME ? `${line.slice(0, LONGEST_NAME - 1)}…` : line;
  return caller ? `${caller.name} / ${short}` : short;
}

export function instancesOf<Kind extends WorkflowJob>(whole: Instance<Kind>, strategy: Strategy): Instance<Kind>[] {
  const { job, frame } = whole;
  const combinations: (Combination | undefined)[] = strategy.combinations ?? [undefined];
  return combinations.map((combination, index) => {
    const position = {
      "fail-fast": strategy.failFast,
      "job-index": index,
      "job-total": combinations.length,
      "max-parallel": strategy.maxParallel ?? combinations.length,
    };
    const scope = { contexts: { ...whole.scope.contexts, strategy: position, matrix: combination?.values ?? null } };
    const name = evaluateString(job.name, scope) || job.id;
    const namesItself = /\$\{\{.*\b(matrix|strategy)\b/is.test(textOf(job.name) ?? "");
    return {
      ...whole,
      key: combination ? `${whole.key}.${index + 1}` : whole.key,
      name: qualify(combination?.label && !namesItself ? `${name} (${combination.label})` : name, frame.caller),
      scope,
      matrix: combination?.values,
      maxParallel: combination && strategy.maxParallel ? { group: whole.key, limit: strategy.maxParallel } : undefined,
    };
  });
}

export function planJob(instance: Instance<StepsJob>): PlannedJob {
  const { key, name, needs, matrix, maxParallel, job, scope } = instance;
  // GitHub takes 0, which is also what an input of the type number is when it is left out.
  const timeoutMinutes = evaluateNumber(job.timeoutMinutes, scope) || DEFAULT_TIMEOUT_MINUTES;
  if (timeoutMinutes < 0) throw errorAt(job.timeoutMinutes?.at ?? job.at, "timeout-minutes cannot be less than 0.");
  return {
    key,
    name,
    needs,
    labels: labelsOf(job.runsOn, scope),
    matrix,
    maxParallel,
    concurrency: addGroup(instance.frame.concurrency, job.concurrency, scope, instance),
    timeoutMinutes,
    continueOnError: evaluateBoolean(job.continueOnError, scope) ?? false,
    permissions: { contents: accessOf(instance) },
  };
}

/** Makes the frame for the jobs of a called workflow. */
export function enterCall(caller: Instance<CallJob>, workflow: Workflow, stop: string | undefined): CallFrame {
  const { job, frame, scope } = caller;
  const contexts = { ...frame.contexts, inputs: callInputs(job, workflow, scope) };
  const ofCaller = addGroup(frame.concurrency, job.concurrency, scope, caller);
  const concurrency = addGroup(ofCaller, workflow.concurrency, { contexts }, caller);
  return { workflow, contexts, caller, concurrency, runGroup: frame.runGroup, granted: accessOf(caller), stop };
}

export function labelsOf(runsOn: Template, scope: EvalScope): string[] {
  const value = evaluate(runsOn, scope);
  const labels = (isValues(value) ? [value.group, value.labels] : [value]).flatMap((part) =>
    expectTexts(part, runsOn.at),
  );
  if (labels.length === 0) throw errorAt(runsOn.at, "runs-on gives no label.");
  if (labels.join().length > LIMITS.name) {
    throw errorAt(runsOn.at, `The labels are longer than the limit of ${LIMITS.name} characters.`);
  }
  return [...new Set(labels.map((label) => label.toLowerCase()))];
}

/** The groups held so far, and the one that a `concurrency` key adds. */
function addGroup(
  held: JobConcurrency[],
  template: Template | undefined,
  scope: EvalScope,
  { key, frame }: Instance,
): JobConcurrency[] {
  const concurrency = evaluateConcurrency(template, scope);
  if (!template || !concurrency) return held;
  if (concurrency.group === frame.runGroup || held.some(({ group }) => group === concurrency.group)) {
    const cause = "is already held by the run or the call that this is part of, so it would wait for ever";
    throw errorAt(template.at, `The concurrency group "${concurrency.group}" ${cause}.`);
  }
  return [...held, { ...concurrency, holder: key }];
}

function accessOf({ job, frame: { workflow, granted, caller } }: Instance): Access {
  const access = job.contents ?? workflow.contents ?? granted ?? "read";
  if (!granted || ACCESS_ORDER.indexOf(access) <= ACCESS_ORDER.indexOf(granted)) return access;
  // Without `permissions`, GitHub gives what the repository's settings say, and that is often write. Such a call runs
  // there, so it runs here too, but its jobs can only read.
  if (!declaresPermissions(caller)) return granted;
  const message = `The job asks for contents: ${access}, but its caller's permissions give contents: ${granted}.`;
  throw errorAt(job.at, message);
}

function declaresPermissions(call: Instance | undefined): boolean {
  if (!call) return false;
  return (call.job.contents ?? call.frame.workflow.contents) !== undefined || declaresPermissions(call.frame.caller);
}
