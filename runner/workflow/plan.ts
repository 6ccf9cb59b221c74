import { listWorkflows, WORKFLOW_FOLDERS, whyPushIsSkipped } from "../../lib/ci/push-rules.ts";
import { shortName } from "../../lib/git/ref-name.ts";
import { evaluateConcurrency } from "./concurrency.ts";
import { evaluateString } from "./evaluate.ts";
import type { EvalScope } from "./expression.ts";
import { type ChangedPaths, describeFilter, passesFilter, whyPathsAreIgnored } from "./filters.ts";
import { githubContext, isTag } from "./github.ts";
import { loadCalls, readValidFiles, readWorkflowFile } from "./load.ts";
import type { CronTrigger, Workflow, WorkflowFile, WorkflowSource } from "./model.ts";
import type { ConcurrencySetting, RunFacts, WorkflowEvent } from "./run.ts";
import { WorkflowError } from "./template.ts";

export interface PushDetails {
  /** What `git push -o` sent. */
  options: readonly string[];
  /** The files that the push changed, or `undefined` if that is not known. Called at most once, and only if needed. */
  changedPaths: ChangedPaths;
}

export interface EventPlan {
  start: Workflow[];
  /**
   * Each becomes a failed run. The message names file, line and cause. `listens` says that the file itself is valid and
   * wants the event, and the fault is in a workflow that it calls.
   */
  invalid: { path: string; name: string; message: string; listens?: boolean }[];
  /** Why a workflow does not start. Without a path: why none does. */
  ignored: { path?: string; reason: string }[];
}

/** Which workflows a push starts, and why the others do not. A deleted ref has a `sha` of zeros. */
export async function planPush(source: WorkflowSource, event: WorkflowEvent, details: PushDetails): Promise<EventPlan> {
  const nothing = (reason: string): EventPlan => ({ start: [], invalid: [], ignored: [{ reason }] });
  const skipped = whyNothingStarts(event, details.options);
  if (skipped) return nothing(skipped);
  const plan = await planWorkflows(source, details, async (file, changedPaths) => {
    const reason = await whyPushIsIgnored(file, event.ref, changedPaths);
    return reason ? { reason } : undefined;
  });
  const hasWorkflows = Object.values(plan).some((files) => files.length > 0);
  return hasWorkflows ? plan : nothing(`the commit has no workflows in ${WORKFLOW_FOLDERS.join(" or ")}`);
}

/** Plans every workflow of a commit. A workflow starts unless `decline` returns an object, whose reason is optional. */
export async function planWorkflows(
  source: WorkflowSource,
  details: PushDetails,
  decline: (file: WorkflowFile, changedPaths: ChangedPaths) => Promise<{ reason: string | undefined } | undefined>,
): Promise<EventPlan> {
  let changed: ReturnType<ChangedPaths> | undefined;
  const changedPaths: ChangedPaths = () => (changed ??= details.changedPaths());
  const planFile = async (path: string): Promise<Partial<EventPlan>> => {
    let file: WorkflowFile | undefined;
    try {
      file = await readWorkflowFile(source, path);
      const declined = await decline(file, changedPaths);
      if (!declined) return { start: [await loadCalls(source, file)] };
      return { ignored: declined.reason ? [{ path, reason: declined.reason }] : [] };
    } catch (error) {
      if (!(error instanceof WorkflowError)) throw error;
      return { invalid: [{ path, name: file?.name ?? path, message: error.message, listens: file && true }] };
    }
  };
  const parts = await Promise.all((await listWorkflows(source)).map(planFile));
  return {
    start: parts.flatMap(({ start = [] }) => start),
    invalid: parts.flatMap(({ invalid = [] }) => invalid),
    ignored: parts.flatMap(({ ignored = [] }) => ignored),
  };
}

function whyNothingStarts({ sha, headCommit }: WorkflowEvent, options: readonly string[]): string | undefined {
  if (/^0+$/.test(sha)) return "the ref was deleted";
  return whyPushIsSkipped(headCommit?.message ?? "", options);
}

async function whyPushIsIgnored(
  { on }: WorkflowFile,
  ref: string,
  changedPaths: ChangedPaths,
): Promise<string | undefined> {
  if (!on.push) return `it runs on ${on.events.join(", ")}, not on push`;
  const { branches, tags, paths } = on.push;
  const [kind, filter, other] = isTag(ref) ? ["tag", tags, branches] : ["branch", branches, tags];
  if (!filter && other) return `it filters by ${other.key} only, and ${shortName(ref)} is a ${kind}`;
  if (filter && !passesFilter(filter)(shortName(ref))) {
    return `the ${kind} ${shortName(ref)} is left out by ${describeFilter(filter)}`;
  }
  // As on GitHub, paths do not filter tags.
  return isTag(ref) ? undefined : whyPathsAreIgnored(paths, changedPaths);
}

export async function listSchedules(source: WorkflowSource): Promise<(CronTrigger & { path: string })[]> {
  return (await readValidFiles(source)).flatMap(({ path, on }) => on.schedule.map((cron) => ({ path, ...cron })));
}

/** The contexts that a workflow's top-level keys can read. */
export function runScope(workflow: WorkflowFile, run: RunFacts): EvalScope {
  return { contexts: { github: githubContext(workflow, run), inputs: run.event.inputs ?? {}, vars: run.vars } };
}

type RunSettings = { name?: string; concurrency?: ConcurrencySetting };

/** Evaluates the run's `run-name` and `concurrency`. Throws a `WorkflowError`. */
export function evaluateRunSettings(workflow: WorkflowFile, run: RunFacts): RunSettings {
  const scope = runScope(workflow, run);
  return {
    name: evaluateString(workflow.runName, scope)?.trim() || undefined,
    concurrency: evaluateConcurrency(workflow.concurrency, scope),
  };
}
