import { whyPushIsSkipped } from "../../lib/ci/push-rules.ts";
import type { PullRequestActivity } from "../../lib/ci/run.ts";
import { describeFilter, passesFilter, whyPathsAreIgnored } from "./filters.ts";
import type { PullRequestEventName, WorkflowFile, WorkflowSource } from "./model.ts";
import { type EventPlan, type PushDetails, planWorkflows } from "./plan.ts";

/** The activity types that start a workflow which names none. */
const DEFAULT_TYPES = ["opened", "synchronize", "reopened"];

export interface PullRequestFacts {
  name: PullRequestEventName;
  pullRequest: Pick<PullRequestActivity, "action" | "base">;
  /** The message of the head commit. */
  message: string;
}

/** Which workflows an activity on a pull request starts, and why the others that listen to its event do not. */
export async function planPullRequest(
  source: WorkflowSource,
  event: PullRequestFacts,
  details: PushDetails,
): Promise<EventPlan> {
  return planWorkflows(source, details, async (file, changedPaths) => {
    const trigger = file.on[event.name];
    if (!trigger) return { reason: undefined };
    const reason =
      whyActivityIsIgnored(file, event, details.options) ?? (await whyPathsAreIgnored(trigger.paths, changedPaths));
    return reason ? { reason } : undefined;
  });
}

/** Applies every rule that needs no test merge, to a workflow that listens to the event. */
export function whyActivityIsIgnored(
  { on }: WorkflowFile,
  { name, pullRequest: { action, base }, message }: PullRequestFacts,
  options: readonly string[],
): string | undefined {
  const { types = DEFAULT_TYPES, branches } = on[name] ?? {};
  if (!types.includes(action)) return `its ${name} types are ${types.join(", ")}, and this is ${action}`;
  if (branches && !passesFilter(branches)(base)) return `the base ${base} is left out by ${describeFilter(branches)}`;
  // As on GitHub, a commit's message cannot switch off the workflows of the default branch.
  return whyPushIsSkipped(name === "pull_request" ? message : "", options);
}
