import { dirname } from "node:path";
import { type EvalScope, type StatusFlags, toText } from "../workflow/expression.ts";
import type { Values } from "../workflow/template.ts";
import { hashFiles } from "./hash-files.ts";
import type { FrameControl, JobExecution, StepFrame, StepRun } from "./state.ts";

/** What the scope of an expression is built from. Outside a step there is only the job and its frame. */
export type ScopeSource = Pick<StepRun, "job" | "frame"> & Partial<Pick<StepRun, "step" | "env" | "files">>;

const SYSTEMS: Record<string, string> = { linux: "Linux", darwin: "macOS" };
const ARCHITECTURES: Record<string, string> = { ia32: "X86" };

/** The keys of the `github` context that are also set as `GITHUB_` environment variables. */
const GITHUB_VARIABLES = `
  action action_path action_ref action_repository actor actor_id api_url base_ref env event_name event_path graphql_url
  head_ref job output path ref ref_name ref_protected ref_type repository repository_id repository_owner
  repository_owner_id retention_days run_attempt run_id run_number server_url sha state step_summary triggering_actor
  workflow workflow_ref workflow_sha workspace`
  .trim()
  .split(/\s+/);

export function scopeOf(source: ScopeSource): EvalScope {
  const { job, frame, env } = source;
  const contexts = {
    ...job.plan.contexts,
    github: githubContext(source),
    runner: runnerContext(job),
    job: { ...job.plan.jobContext, status: statusName(job.frame.control), ...job.containers.context },
    inputs: frame.inputs,
    steps: frame.steps,
    env: env ?? { ...job.env, ...frame.env },
  };
  return { contexts, status: statusOf(job, frame) };
}

/**
 * Evaluates expressions in a scope that has `hashFiles()`. Evaluation is synchronous and hashing is not, so a call with
 * new patterns throws, the files are hashed, and `use` runs again.
 */
export async function evaluateIn<Result>(source: ScopeSource, use: (scope: EvalScope) => Result): Promise<Result> {
  const { job } = source;
  const answers = new Map<string, string>();
  const asked: string[][] = [];
  const answer = (patterns: string[]): string => {
    const hash = answers.get(patterns.join("\n"));
    if (hash !== undefined) return hash;
    asked.push(patterns);
    throw new Error("The files have not been hashed yet.");
  };
  for (;;) {
    try {
      return use({ ...scopeOf(source), hashFiles: answer });
    } catch (error) {
      const patterns = asked.pop();
      if (!patterns) throw error;
      const workspaceOnHost = job.processHost.hostFile(job.workspace);
      answers.set(patterns.join("\n"), await hashFiles(workspaceOnHost, job.workspace, patterns));
    }
  }
}

/** The `GITHUB_` and `RUNNER_` variables, which a workflow cannot change. */
export function defaultVariables(source: ScopeSource): Record<string, string> {
  const variables: Record<string, string> = { GITHUB_ACTIONS: "true" };
  const add = (prefix: string, context: Values, keys: string[] = Object.keys(context)): void => {
    for (const key of keys) {
      if (context[key] !== undefined) variables[prefix + key.toUpperCase()] = toText(context[key]);
    }
  };
  add("GITHUB_", githubContext(source), GITHUB_VARIABLES);
  add("RUNNER_", runnerContext(source.job));
  return variables;
}

function githubContext({ job, frame, step, files }: ScopeSource): Values {
  const remote = step?.kind === "uses" && step.action.kind === "repository" ? step.action : undefined;
  return {
    ...job.plan.contexts.github,
    workspace: job.workspace,
    retention_days: job.options.access?.env.GITHUB_RETENTION_DAYS ?? job.plan.contexts.github.retention_days,
    event_path: job.processHost.pathOf(job.folder.path("runner", "event.json")),
    action: step?.id,
    action_repository: "",
    action_ref: "",
    action_status: frame.path.length > 0 ? statusName(frame.control) : undefined,
    ...frame.github,
    ...(remote && { action_repository: remote.repository, action_ref: remote.ref }),
    ...Object.fromEntries(Object.entries(files ?? {}).map(([name, path]) => [name, job.processHost.pathOf(path)])),
  };
}

function runnerContext({ options, processHost, folder, workspace, isDebugging }: JobExecution): Values {
  return {
    name: options.runnerName,
    os: SYSTEMS[process.platform] ?? process.platform,
    arch: ARCHITECTURES[process.arch] ?? process.arch.toUpperCase(),
    environment: "self-hosted",
    temp: processHost.pathOf(folder.path("temp")),
    tool_cache: processHost.toolCache,
    workspace: dirname(workspace),
    debug: isDebugging ? "1" : undefined,
  };
}

function statusName({ failed, cancel }: FrameControl): "success" | "failure" | "cancelled" {
  return cancel.aborted ? "cancelled" : failed ? "failure" : "success";
}

/** Inside a composite action, success and failure are the action's own. */
function statusOf(job: JobExecution, { control }: StepFrame): StatusFlags {
  const name = statusName(control);
  return { success: name === "success", failure: name === "failure", cancelled: job.frame.control.cancel.aborted };
}
