import { evaluateString, evaluateStrings } from "./evaluate.ts";
import { expandRun, nodeKey } from "./expand.ts";
import type { EvalScope } from "./expression.ts";
import type { Workflow } from "./model.ts";
import type { JobSettings, JobSoFar, ResolvedJob, RunFacts } from "./run.ts";
import { requireNamedSecrets, secretsOfFrame } from "./secrets.ts";
import { bindSelf } from "./steps.ts";
import { errorAt, field, isValues, type Values } from "./template.ts";

/**
 * All that is needed to execute a job that `advance` has queued. Throws a `WorkflowError`, with which the job fails.
 * `unopened` says, for each stored secret that the runner cannot decrypt, why not.
 */
export function resolveJob(
  workflow: Workflow,
  run: RunFacts,
  jobs: readonly JobSoFar[],
  key: string,
  runSecrets: Record<string, string>,
  unopened: Record<string, string> = {},
): ResolvedJob {
  const others = jobs.filter((job) => job.key !== key);
  const node = expandRun(workflow, run, [...others, { key }]).nodes.find((candidate) => nodeKey(candidate) === key);
  if (!node || "settled" in node) {
    const cause = node?.settled.message || "Do all runners have the same vars?";
    throw errorAt({ file: workflow.path, line: 1, column: 1 }, `This runner cannot plan the job ${key}. ${cause}`);
  }
  const { job, frame, scope } = node.instance;
  const context = (name: string): Values => (isValues(scope.contexts[name]) ? scope.contexts[name] : {});
  const secrets = secretsOfFrame(frame, { values: runSecrets, unopened });
  const contexts = {
    github: { ...context("github"), job: job.id, token: runSecrets.GITHUB_TOKEN ?? "" },
    inputs: context("inputs"),
    vars: run.vars,
    secrets: secrets.values,
    needs: context("needs"),
    strategy: context("strategy"),
    matrix: node.planned.matrix ?? null,
  };
  requireNamedSecrets(job, frame.workflow, secrets, contexts);
  const settingsAt = (workspace: string): JobSettings => {
    const inWorkspace = { ...contexts, github: { ...contexts.github, workspace } };
    const workflowEnv = evaluateStrings(frame.workflow.env, { contexts: inWorkspace });
    const env = { ...workflowEnv, ...evaluateStrings(job.env, { contexts: inWorkspace }) };
    const withEnv: EvalScope = { contexts: { ...inWorkspace, env } };
    const runDefault = (name: string): string | undefined =>
      evaluateString(field(job.defaults, name), withEnv) ||
      evaluateString(field(frame.workflow.defaults, name), withEnv);
    return { env, defaults: { shell: runDefault("shell"), workingDirectory: runDefault("working-directory") } };
  };
  const { event } = run;
  const origin = frame.workflow.origin ?? { repository: event.repository, ref: event.ref, commit: event.sha };
  return {
    ...node.planned,
    id: job.id,
    steps: bindSelf(job.steps, {
      kind: "repository",
      repository: frame.workflow.origin?.repository ?? event.trunk ?? event.repository,
      ref: origin.commit,
      path: "",
      own: !frame.workflow.origin,
    }),
    settingsAt,
    container: job.container,
    services: job.services,
    outputs: job.outputs,
    contexts,
    jobContext: {
      workflow_ref: `${origin.repository}/${frame.workflow.path}@${origin.ref}`,
      workflow_sha: origin.commit,
      workflow_repository: origin.repository,
      workflow_file_path: frame.workflow.path,
    },
  };
}
