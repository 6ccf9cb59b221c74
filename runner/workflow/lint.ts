import { checkLabels } from "./lint-labels.ts";
import { loadCalls } from "./load.ts";
import { evaluateStrategy } from "./matrix.ts";
import type { WorkflowJob, WorkflowSource } from "./model.ts";
import { inFileOrder, parseWorkflowFile } from "./parse.ts";
import { type FileProblem, type Template, textOf, WorkflowError } from "./template.ts";

/** Finds every problem of a workflow that shows without an event. It reads no other repository. */
export async function lintWorkflow(source: WorkflowSource, file: string, bytes: Uint8Array): Promise<FileProblem[]> {
  const problems: FileProblem[] = [];
  const attempt = async <Result>(check: () => Result | Promise<Result>): Promise<Result | undefined> => {
    try {
      return await check();
    } catch (error) {
      if (!(error instanceof WorkflowError)) throw error;
      problems.push(...error.problems);
      return undefined;
    }
  };
  const workflow = await attempt(() => parseWorkflowFile(file, bytes));
  if (!workflow) return problems;
  for (const job of workflow.jobs) await attempt(() => checkJob(job));
  await attempt(() => loadCalls(source, workflow, { localOnly: true }));
  const labels = workflow.jobs.flatMap((job) => (job.kind === "steps" ? checkLabels(job) : []));
  return inFileOrder([...problems, ...workflow.warnings, ...labels]);
}

function checkJob({ refusal, strategy }: WorkflowJob): void {
  if (refusal) throw new WorkflowError([refusal]);
  if (strategy && isConstant(strategy)) evaluateStrategy(strategy, { contexts: {} });
}

function isConstant(template: Template): boolean {
  if (template.kind === "list") return template.items.every(isConstant);
  if (template.kind === "map") {
    return template.entries.every(({ key, value }) => !key.includes("${{") && isConstant(value));
  }
  return !textOf(template)?.includes("${{");
}
