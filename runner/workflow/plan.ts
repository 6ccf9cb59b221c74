import { listWorkflows, WORKFLOW_FOLDERS, whyPushIsSkipped } from "../../lib/ci/push-rules.ts";
import { shortName } from "../../lib/git/ref-name.ts";
import { patternMatcher } from "../../lib/patterns.ts";
import { evaluateConcurrency } from "./concurrency.ts";
import { evaluateString } from "./evaluate.ts";
import type { Scope } from "./expression.ts";
import { githubContext, isTag } from "./github.ts";
import { loadCalls, readValidFiles, readWorkflowFile } from "./load.ts";
import type { Cron, Filter, Workflow, WorkflowFile, WorkflowSource } from "./model.ts";
import type { Concurrency, RunFacts, WorkflowEvent } from "./run.ts";
import { WorkflowError } from "./template.ts";

export interface PushDetails {
  /** What `git push -o` sent. */
  options: readonly string[];
  /** The files that the push changed, or `undefined` if that is not known. Called at most once, and only if needed. */
  changedPaths(): Promise<readonly string[] | undefined>;
}

export interface PushPlan {
  start: Workflow[];
  /** Each becomes a failed run. The message names file, line and cause. */
  invalid: { path: string; name: string; message: string }[];
  /** Why a workflow does not start. Without a path: why none does. */
  ignored: { path?: string; reason: string }[];
}

/** Which workflows a push starts, and why the others do not. A deleted ref has a `sha` of zeros. */
export async function planPush(source: WorkflowSource, event: WorkflowEvent, details: PushDetails): Promise<PushPlan> {
  const plan: PushPlan = { start: [], invalid: [], ignored: [] };
  const skipped = whyNothingStarts(event, details.options);
  const paths = skipped ? [] : await listWorkflows(source);
  if (paths.length === 0) {
    return {
      ...plan,
      ignored: [{ reason: skipped ?? `the commit has no workflows in ${WORKFLOW_FOLDERS.join(" or ")}` }],
    };
  }
  let changed: ReturnType<PushDetails["changedPaths"]> | undefined;
  const changedPaths = (): ReturnType<PushDetails["changedPaths"]> => (changed ??= details.changedPaths());
  const planFile = async (path: string): Promise<Partial<PushPlan>> => {
    let name = path;
    try {
      const file = await readWorkflowFile(source, path);
      name = file.name;
      const reason = await whyIgnored(file, event.ref, changedPaths);
      return reason ? { ignored: [{ path, reason }] } : { start: [await loadCalls(source, file)] };
    } catch (error) {
      if (!(error instanceof WorkflowError)) throw error;
      return { invalid: [{ path, name, message: error.message }] };
    }
  };
  const parts = await Promise.all(paths.map(planFile));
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

async function whyIgnored(
  { on }: WorkflowFile,
  ref: string,
  changedPaths: PushDetails["changedPaths"],
): Promise<string | undefined> {
  if (!on.push) return `it runs on ${on.events.join(", ")}, not on push`;
  const { branches, tags, paths } = on.push;
  const [kind, filter, other] = isTag(ref) ? ["tag", tags, branches] : ["branch", branches, tags];
  if (!filter && other) return `it filters by ${other.key} only, and ${shortName(ref)} is a ${kind}`;
  if (filter && !passes(filter)(shortName(ref))) {
    return `the ${kind} ${shortName(ref)} is left out by ${describe(filter)}`;
  }
  // As on GitHub, paths do not filter tags, and a push whose changes are not known runs.
  const changed = paths && !isTag(ref) ? await changedPaths() : undefined;
  if (!paths || !changed || changed.some(passes(paths))) return undefined;
  return changed.length === 0
    ? `it filters by ${paths.key}, and no file changed`
    : `every changed file is left out by ${describe(paths)}`;
}

function passes({ key, patterns }: Filter): (name: string) => boolean {
  const matches = patternMatcher(patterns);
  return (name) => matches(name) !== key.endsWith("-ignore");
}

function describe({ key, patterns }: Filter): string {
  return `${key}: [${patterns.slice(0, 10).join(", ")}${patterns.length > 10 ? ", …" : ""}]`;
}

export async function listSchedules(source: WorkflowSource): Promise<(Cron & { path: string })[]> {
  return (await readValidFiles(source)).flatMap(({ path, on }) => on.schedule.map((cron) => ({ path, ...cron })));
}

/** What the top of a workflow can see. */
export function runScope(workflow: WorkflowFile, run: RunFacts): Scope {
  return { contexts: { github: githubContext(workflow, run), inputs: run.event.inputs ?? {}, vars: run.vars } };
}

/** The run's `run-name` and `concurrency`. Throws a `WorkflowError`. */
export function describeRun(workflow: WorkflowFile, run: RunFacts): { name?: string; concurrency?: Concurrency } {
  const scope = runScope(workflow, run);
  return {
    name: evaluateString(workflow.runName, scope)?.trim() || undefined,
    concurrency: evaluateConcurrency(workflow.concurrency, scope),
  };
}
