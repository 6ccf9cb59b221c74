import type { RunEvent } from "../../lib/ci/run.ts";
import type { TriggerOutcome } from "../../lib/ci/transaction.ts";
import type { EventPlan } from "../workflow/plan.ts";
import type { EventCommit, WorkflowEvent } from "../workflow/run.ts";
import type { LoadedWorkflow } from "./workflows.ts";

/** The runs that a push or an activity on a pull request is to start, and why other workflows do not start. */
export interface Planned {
  runs: { path: string; event: RunEvent; loaded: LoadedWorkflow }[];
  ignored: TriggerOutcome["ignored"];
}

export function nothingStarts(reason: string): Planned {
  return { runs: [], ignored: [{ reason }] };
}

export function combinePlanned(parts: readonly Planned[]): Planned {
  return { runs: parts.flatMap(({ runs }) => runs), ignored: parts.flatMap(({ ignored }) => ignored) };
}

/** `seen` is the event as workflows see it. An invalid workflow gets a run too, which fails with its fault. */
export function plannedRuns(
  { start, invalid, ignored }: EventPlan,
  { event, seen, commits }: { event: RunEvent; seen: WorkflowEvent; commits: EventCommit[] },
): Planned {
  return {
    runs: [
      ...start.map((workflow) => ({ path: workflow.path, event, loaded: { commits, workflow, event: seen } })),
      ...invalid.map(({ path, name, message }) => ({ path, event, loaded: { commits, name, fault: message } })),
    ],
    ignored: ignored.map(({ path, reason }) => ({ workflow: path, reason })),
  };
}
