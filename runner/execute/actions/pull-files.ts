import { field, textOf } from "../../workflow/template.ts";
import type { StepRun } from "../state.ts";

/** Published actions that ask GitHub's API which files a pull request changes, and ask it nothing else. */
const FILE_LISTERS = ["dorny/paths-filter", "tj-actions/changed-files"];

/**
 * The variables that send such an action to the runner instead. GitHub does not have this pull request: it would refuse
 * the call, or with a real token answer for another pull request of the same number.
 */
export function pullFilesVariables({ job, step }: StepRun): Record<string, string> {
  const { access } = job.options;
  if (!access || !job.plan.contexts.github.head_ref || step.kind !== "uses") return {};
  if (step.action.kind !== "repository" || !FILE_LISTERS.includes(step.action.repository.toLowerCase())) return {};
  // An empty token is how a workflow asks for a comparison with Git.
  if (textOf(field(step.with, "token")) === "") return {};
  const url = `http://127.0.0.1:${access.port}/github`;
  return { GITHUB_API_URL: url, INPUT_API_URL: url, INPUT_TOKEN: access.token };
}
