import { conditionSegments } from "./evaluate.ts";
import { toStrictTriggers, withoutExpressions, withSequentialSteps } from "./lenient-forms.ts";
import { LIMITS } from "./limits.ts";
import type { Access, WorkflowFile, WorkflowJob } from "./model.ts";
import { findRefusal, withoutRefused } from "./refusals.ts";
import { checkSchema } from "./schema.ts";
import { checkId, readSteps } from "./steps.ts";
import {
  errorAt,
  type FileProblem,
  field,
  isError,
  itemsOf,
  type MapEntry,
  mapEntries,
  mapValues,
  problemAt,
  sameName,
  scalar,
  type Template,
  textOf,
  WorkflowError,
  without,
} from "./template.ts";
import { checkTriggers, readTriggers } from "./triggers.ts";
import { readYaml } from "./yaml.ts";

/** Reads one workflow file. Throws a `WorkflowError` with the errors that it finds. */
export function parseWorkflowFile(path: string, bytes: Uint8Array): WorkflowFile {
  const warnings: FileProblem[] = [];
  const written = withSequentialSteps(readYaml(path, bytes), warnings);
  if (written.kind !== "map") throw errorAt(written.at, "A workflow is a map with the keys on and jobs.");
  const root = withoutRefused(written);
  const writtenOn = field(root, "on");
  const on = writtenOn && toStrictTriggers(writtenOn, warnings);
  const rest = mapValues(without(root, "on"), ({ key, value }) =>
    key === "name" ? withoutExpressions(value, warnings) : value,
  );
  const missingOn = [problemAt(root.at, "Required property is missing: on")];
  const triggerProblems = on ? checkTriggers(withoutExpressions(on, warnings)) : missingOn;
  const conditionProblems = jobsOf(root).flatMap(checkConditions);
  const problems = [...checkSchema(rest, "workflow"), ...triggerProblems, ...warnings, ...conditionProblems];
  const errors = problems.filter(isError);
  if (!on || errors.length > 0) throw new WorkflowError(inFileOrder(errors));

  const jobs = readJobs(root, written);
  return {
    path,
    name: textOf(field(root, "name")) || path,
    runName: field(root, "run-name"),
    on: readTriggers(on),
    env: field(root, "env"),
    defaults: field(root, "defaults", "run"),
    concurrency: field(root, "concurrency"),
    contents: readContents(field(root, "permissions")),
    jobs,
    warnings: inFileOrder([...problems, ...[root, ...jobsOf(root)].flatMap(checkGitHubOnly)]),
  };
}

function jobsOf(root: Template): Template[] {
  return mapEntries(field(root, "jobs")).map(({ value }) => value);
}

export function inFileOrder(problems: FileProblem[]): FileProblem[] {
  return problems.toSorted((one, other) => one.line - other.line || one.column - other.column);
}

/** The schema checks only expressions inside `${{ }}`, but an `if` may leave those out. */
function checkConditions(job: Template): FileProblem[] {
  const check = (condition: Template | undefined, kind: "job-if" | "step-if"): FileProblem[] => {
    const text = textOf(condition)?.trim();
    if (!condition || !text) return [];
    if (!text.includes("${{")) return checkSchema(scalar(`\${{ ${text} }}`, condition.at), kind);
    if (checkSchema(condition, kind).length > 0) return [];
    if (conditionSegments(condition).every((segment) => typeof segment !== "string")) return [];
    const message = "This condition is always true: it has text or a line break outside ${{ }}. Remove the ${{ }}.";
    return [problemAt(condition.at, message, "warning")];
  };
  const steps = itemsOf(field(job, "steps"));
  return [...check(field(job, "if"), "job-if"), ...steps.flatMap((step) => check(field(step, "if"), "step-if"))];
}

/** Keys that do no harm here, but do not do what they do on GitHub. */
function checkGitHubOnly(holder: Template): FileProblem[] {
  const problems = mapEntries(field(holder, "permissions"))
    .filter(({ key, value }) => key !== "contents" && textOf(value) === "write")
    .map(({ key, at }) => problemAt(at, `The ${key} permission is GitHub's, and grants nothing here.`, "warning"));
  const group = field(holder, "runs-on", "group");
  const asLabel = "Runner groups are not supported: the group's name counts as one more label.";
  return group ? [...problems, problemAt(group.at, asLabel, "warning")] : problems;
}

function readContents(permissions: Template | undefined): Access | undefined {
  const level = textOf(permissions)?.replace("-all", "") ?? textOf(field(permissions, "contents"));
  return permissions && (level === "read" || level === "write" ? level : "none");
}

function readJobs(root: Template, written: Template): WorkflowJob[] {
  const entries = mapEntries(field(root, "jobs"));
  const at = field(root, "jobs")?.at ?? root.at;
  if (entries.length === 0) throw errorAt(at, "The workflow has no jobs.");
  if (entries.length > LIMITS.runJobs) {
    throw errorAt(at, `The workflow has more jobs than the limit of ${LIMITS.runJobs}.`, "limit_exceeded");
  }
  const ids = entries.map(({ key }) => key);
  const refusalOf = ({ key, value }: MapEntry): FileProblem | undefined =>
    findRefusal(field(written, "jobs", key) ?? value, written);
  return inOrderOfNeeds(entries.map((entry) => readJob(entry, ids, refusalOf(entry))));
}

function readJob({ key: id, at, value: job }: MapEntry, ids: string[], refusal: FileProblem | undefined): WorkflowJob {
  checkId(id, at);
  const needs = itemsOf(field(job, "needs")).map((need) => {
    const needed = ids.find((other) => sameName(other, textOf(need) ?? ""));
    if (!needed) throw errorAt(need.at, `The job "${id}" needs "${textOf(need)}", but there is no such job.`);
    return needed;
  });
  const common = {
    at,
    id,
    name: field(job, "name"),
    needs: [...new Set(needs)],
    if: field(job, "if"),
    strategy: field(job, "strategy"),
    concurrency: field(job, "concurrency"),
    contents: readContents(field(job, "permissions")),
    refusal,
  };
  const uses = field(job, "uses");
  if (uses) {
    const secrets = field(job, "secrets");
    return { ...common, kind: "call", uses, with: field(job, "with"), secrets: textOf(secrets) ? "inherit" : secrets };
  }
  const runsOn = field(job, "runs-on");
  const steps = readSteps(field(job, "steps"));
  if (!runsOn || (steps.length === 0 && !refusal)) throw errorAt(at, `The job "${id}" needs runs-on and steps.`);
  return {
    ...common,
    kind: "steps",
    runsOn,
    timeoutMinutes: field(job, "timeout-minutes"),
    continueOnError: field(job, "continue-on-error"),
    env: field(job, "env"),
    defaults: field(job, "defaults", "run"),
    container: field(job, "container"),
    services: field(job, "services"),
    outputs: field(job, "outputs"),
    steps,
  };
}

function inOrderOfNeeds(jobs: WorkflowJob[]): WorkflowJob[] {
  const byId = new Map(jobs.map((job) => [job.id, job]));
  const ordered = new Set<WorkflowJob>();
  const path: string[] = [];
  const place = (job: WorkflowJob | undefined): void => {
    if (!job || ordered.has(job)) return;
    if (path.includes(job.id)) {
      const cycle = [...path.slice(path.indexOf(job.id)), job.id];
      throw errorAt(job.at, `These jobs need each other: ${cycle.join(" → ")}.`);
    }
    path.push(job.id);
    for (const need of job.needs) place(byId.get(need));
    path.pop();
    ordered.add(job);
  };
  for (const job of jobs) place(job);
  return [...ordered];
}
