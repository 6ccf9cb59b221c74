import type { Ci } from "../../lib/ci/ci.ts";
import { dispatchTarget } from "../../lib/ci/dispatch.ts";
import { loadRun } from "../../lib/ci/records.ts";
import { hasCode } from "../../lib/errors.ts";
import type { TrunkRepo } from "../../lib/trunk/index.ts";
import { sourceAt } from "../../runner/schedule/commits.ts";
import { readValidFiles, readWorkflowFile } from "../../runner/workflow/load.ts";
import type { Input } from "../../runner/workflow/model.ts";
import { textOf } from "../../runner/workflow/template.ts";
import type { FormInput, OutlinedJob, WorkflowSummary } from "./answers.ts";

/** The workflows of a branch or tag, by default those of the default branch. */
export async function workflowsOn(trunk: TrunkRepo, ref: string | undefined): Promise<WorkflowSummary[]> {
  if (ref === undefined && !trunk.state.refs.has(trunk.state.defaultBranch ?? "")) return [];
  const files = await readValidFiles(sourceAt(trunk, dispatchTarget(trunk, ref).sha));
  return files.map(({ path, name, on }) => ({ path, name, inputs: on.dispatch?.inputs.map(formInput) }));
}

function formInput({ name, description, type, required, options, default: fallback }: Input): FormInput {
  return { name, description, type, required, options, default: textOf(fallback) ?? "" };
}

/** Lists the workflow's jobs, even those not yet planned. Empty if the file is invalid or its commit is gone. */
export async function outlineOf(ci: Ci, id: string): Promise<OutlinedJob[]> {
  const { event, workflow } = await loadRun(ci, id);
  try {
    const { jobs } = await readWorkflowFile(sourceAt(ci.trunk, event.sha), workflow);
    return jobs.map(({ id, name, needs }) => ({ id, name: textOf(name) ?? id, needs }));
  } catch (error) {
    if (hasCode(error, "unavailable", "denied")) throw error;
    return [];
  }
}
