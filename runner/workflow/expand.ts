import type { Conclusion } from "../../lib/ci/results.ts";
import { evaluateCondition, evaluateString } from "./evaluate.ts";
import { type CallFrame, enterCall, type Instance, identify, instancesOf, planJob } from "./instance.ts";
import { LIMITS } from "./limits.ts";
import { evaluateStrategy, type Strategy } from "./matrix.ts";
import type { CallJob, StepsJob, Workflow, WorkflowJob } from "./model.ts";
import { evaluateRunSettings, runScope } from "./plan.ts";
import type { JobIdentity, JobSoFar, PlannedJob, RunFacts, SettledJob } from "./run.ts";
import { errorAt, textOf, type Values, WorkflowError } from "./template.ts";

// A run has no plan in storage. Every runner derives the same jobs from the workflow and the results so far.

/** A job that either ends without a runner or is to be queued. `stop` is the reason to cancel it, if there is one. */
export type JobNode = { settled: SettledJob } | { planned: PlannedJob; instance: Instance<StepsJob>; stop?: string };

/** How far a job, a matrix, a call or the whole run has come. */
export interface GroupProgress {
  nodes: JobNode[];
  /** Absent until all of it has ended. `continue-on-error` is applied. */
  result?: Conclusion;
  outputs: Record<string, string>;
}

/** Adds the values of `success()` and `failure()` over the job and all the jobs that it needs, directly or not. */
interface JobProgress extends GroupProgress {
  succeeded: boolean;
  failed: boolean;
}

interface Expansion {
  cancelled: boolean;
  known: Map<string, JobSoFar>;
  /** The key of every known job, and of every matrix and call that one is part of. */
  started: Set<string>;
  /** The key of every job and call that has been expanded, to enforce the limit on a run's jobs. */
  keys: Set<string>;
}

const WAITING: GroupProgress = { nodes: [], outputs: {} };
const WORST_FIRST: Conclusion[] = ["failure", "timed_out", "cancelled", "success", "skipped"];

export function nodeKey(node: JobNode): string {
  return "settled" in node ? node.settled.key : node.planned.key;
}

export function expandRun(workflow: Workflow, run: RunFacts, jobs: readonly JobSoFar[]): GroupProgress {
  const prefixes = (key: string): string[] => [...key.matchAll(/[./]|$/g)].map(({ index }) => key.slice(0, index));
  const expansion: Expansion = {
    cancelled: run.cancelled ?? false,
    known: new Map(jobs.map((job) => [job.key, job])),
    started: new Set(jobs.flatMap(({ key }) => prefixes(key))),
    keys: new Set(),
  };
  // No job can have this key, since no id starts with two underscores.
  return orFail({ key: "__workflow", name: workflow.name, needs: [] }, expansion, () => {
    const frame: CallFrame = {
      workflow,
      contexts: runScope(workflow, run).contexts,
      concurrency: [],
      runGroup: evaluateRunSettings(workflow, run).concurrency?.group,
      stop: run.cancelled ? "The run was cancelled." : undefined,
    };
    return combine([...expandWorkflow(frame, expansion).values()]);
  });
}

function expandWorkflow(frame: CallFrame, expansion: Expansion): Map<string, JobProgress> {
  const progress = new Map<string, JobProgress>();
  for (const job of frame.workflow.jobs) {
    const needs = new Map(
      job.needs.map((id) => [id, progress.get(id) ?? { ...WAITING, succeeded: false, failed: false }]),
    );
    const needed = [...needs.values()];
    const before = { succeeded: needed.every((need) => need.succeeded), failed: needed.some((need) => need.failed) };
    const own = needed.every(({ result }) => result) ? expandJob(job, frame, needs, before, expansion) : WAITING;
    progress.set(job.id, {
      ...own,
      succeeded: before.succeeded && own.result === "success",
      failed: before.failed || hasFailed(own),
    });
  }
  return progress;
}

function expandJob(
  job: WorkflowJob,
  frame: CallFrame,
  needs: Map<string, GroupProgress>,
  before: { succeeded: boolean; failed: boolean },
  expansion: Expansion,
): GroupProgress {
  const neededKeys = [...needs.values()].flatMap(({ nodes }) => nodes.map(nodeKey));
  const identity = identify(job, frame, neededKeys);
  const contexts = { ...frame.contexts, needs: resultsContext(needs) };
  const status = {
    success: before.succeeded && !frame.stop,
    failure: before.failed,
    cancelled: expansion.cancelled || !!frame.stop,
  };
  return orFail(identity, expansion, () => {
    // Once a job has started, its `if` is evaluated again only when it is told to stop.
    const started = expansion.started.has(identity.key);
    const wanted = (started && !frame.stop) || evaluateCondition(job.if, { contexts, status });
    if (!wanted && !started) {
      const message = frame.stop ?? whySkipped(job, before.succeeded);
      return settle(identity, frame.stop ? "cancelled" : "skipped", message, expansion);
    }
    if (job.refusal) throw new WorkflowError([job.refusal], "unsupported");
    const strategy = evaluateStrategy(job.strategy, { contexts });
    const settledWhole = strategy.combinations && recordedResult(identity, expansion);
    if (settledWhole) return settledWhole;
    const instances = instancesOf({ ...identity, job, frame, scope: { contexts } }, strategy);
    for (const { key } of instances) expansion.keys.add(key);
    if (expansion.keys.size > LIMITS.runJobs) {
      throw errorAt(job.at, `The run has more jobs than the limit of ${LIMITS.runJobs}.`);
    }
    return expandMatrix(instances, strategy, wanted ? undefined : frame.stop, expansion);
  });
}

function whySkipped(job: WorkflowJob, needsSucceeded: boolean): string {
  const condition = textOf(job.if)?.replace(/\s+/g, " ").trim();
  if (needsSucceeded) return `Its condition is false: ${condition}`;
  return `A job that it needs, directly or not, did not succeed${condition ? `, and its condition is ${condition}` : "."}`;
}

function expandMatrix(
  instances: Instance[],
  strategy: Strategy,
  stop: string | undefined,
  expansion: Expansion,
): GroupProgress {
  const expand = (instance: Instance, reason: string | undefined): GroupProgress => {
    const { job } = instance;
    return orFail(instance, expansion, () =>
      job.kind === "call"
        ? expandCall({ ...instance, job }, reason, expansion)
        : expandSteps({ ...instance, job }, reason, expansion),
    );
  };
  const parts = instances.map((instance) => (expansion.started.has(instance.key) ? expand(instance, stop) : undefined));
  // Runners keep to max-parallel when they claim a job. A call is many jobs, so it is held back here instead.
  let room = (strategy.maxParallel ?? instances.length) - parts.filter((part) => part && !part.result).length;
  for (const [index, instance] of instances.entries()) {
    if (parts[index] || (instance.job.kind === "call" && room <= 0 && !stop)) continue;
    parts[index] = expand(instance, stop);
    if (!parts[index].result) room--;
  }
  // A failure that was kept from an earlier attempt must not cancel the job that is being run again beside it.
  const hasFailedNow = (part: GroupProgress | undefined): boolean =>
    hasFailed(part) && !part?.nodes.every((node) => expansion.known.get(nodeKey(node))?.kept);
  const failed = strategy.failFast && !stop ? instances[parts.findIndex(hasFailedNow)] : undefined;
  return combine(
    instances.map((instance, index) =>
      failed && (parts[index]?.result ?? "cancelled") === "cancelled"
        ? expand(instance, `${failed.name} failed, and fail-fast is on.`)
        : (parts[index] ?? WAITING),
    ),
  );
}

function expandSteps(instance: Instance<StepsJob>, stop: string | undefined, expansion: Expansion): GroupProgress {
  const known = expansion.known.get(instance.key);
  if (stop && !known) return settle(instance, "cancelled", stop, expansion);
  const planned = planJob(instance);
  const result = known?.conclusion ?? undefined;
  const mayFail = planned.continueOnError && hasFailed({ result });
  return { nodes: [{ planned, instance, stop }], result: mayFail ? "success" : result, outputs: known?.outputs ?? {} };
}

function expandCall(instance: Instance<CallJob>, stop: string | undefined, expansion: Expansion): GroupProgress {
  const settledWhole = recordedResult(instance, expansion);
  if (settledWhole) return settledWhole;
  if (stop && !expansion.started.has(instance.key)) return settle(instance, "cancelled", stop, expansion);
  const called = instance.frame.workflow.calls.get(instance.job.id);
  if (!called) throw errorAt(instance.job.uses.at, "The called workflow was not loaded.");
  const frame = enterCall(instance, called, stop);
  const jobs = expandWorkflow(frame, expansion);
  const progress = combine([...jobs.values()]);
  const scope = { contexts: { ...frame.contexts, jobs: resultsContext(jobs) } };
  const outputs = progress.result ? Object.entries(called.on.call?.outputs ?? {}) : [];
  return {
    ...progress,
    outputs: Object.fromEntries(outputs.map(([name, value]) => [name, evaluateString(value, scope)])),
  };
}

/** The `needs` context, and the `jobs` context of a called workflow. */
function resultsContext(jobs: Map<string, GroupProgress>): Values {
  return Object.fromEntries(
    [...jobs].map(([id, job]) => [id, { result: hasFailed(job) ? "failure" : job.result, outputs: job.outputs }]),
  );
}

function hasFailed(progress: Pick<GroupProgress, "result"> | undefined): boolean {
  return progress?.result === "failure" || progress?.result === "timed_out";
}

/** Where several set one output, the last that is not empty counts. */
function combine(parts: GroupProgress[]): GroupProgress {
  const results = parts.map(({ result }) => result);
  const outputs = parts.flatMap((part) => Object.entries(part.outputs));
  return {
    nodes: parts.flatMap(({ nodes }) => nodes),
    result: results.includes(undefined) ? undefined : WORST_FIRST.find((result) => results.includes(result)),
    outputs: Object.fromEntries([...outputs, ...outputs.filter(([, value]) => value !== "")]),
  };
}

/** Ends a job without a runner. If the run already has this job, its recorded result wins over `conclusion`. */
function settle(
  { key, name, needs }: JobIdentity,
  conclusion: SettledJob["conclusion"],
  message: string,
  { known }: Expansion,
): GroupProgress {
  const earlier = known.get(key);
  const result = earlier ? (earlier.conclusion ?? undefined) : conclusion;
  return { nodes: [{ settled: { key, name, needs, conclusion, message } }], result, outputs: earlier?.outputs ?? {} };
}

/** Returns the recorded result of a matrix or call that ended as a whole. Only then does it have its own key. */
function recordedResult(identity: JobIdentity, expansion: Expansion): GroupProgress | undefined {
  return expansion.known.has(identity.key) ? settle(identity, "skipped", "", expansion) : undefined;
}

function orFail(identity: JobIdentity, expansion: Expansion, expand: () => GroupProgress): GroupProgress {
  try {
    return expand();
  } catch (error) {
    if (!(error instanceof WorkflowError)) throw error;
    return settle(identity, "failure", error.message, expansion);
  }
}
