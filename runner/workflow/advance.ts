import { expandRun } from "./expand.ts";
import type { Workflow } from "./model.ts";
import type { Advance, JobSoFar, RunFacts } from "./run.ts";

/** Decides what a run does next. An error in the workflow fails the job that it is in, and is never thrown. */
export function advance(workflow: Workflow, run: RunFacts, jobs: readonly JobSoFar[]): Advance {
  const { nodes, result } = expandRun(workflow, run, jobs);
  const known = new Set(jobs.map(({ key }) => key));
  const unfinished = new Set(jobs.filter(({ conclusion }) => !conclusion).map(({ key }) => key));
  const next: Advance = { queue: [], settle: [], cancel: [] };
  for (const node of nodes) {
    if ("settled" in node) {
      if (!known.has(node.settled.key)) next.settle.push(node.settled);
    } else if (!known.has(node.planned.key)) {
      next.queue.push(node.planned);
    } else if (node.stop && unfinished.has(node.planned.key)) {
      next.cancel.push({ key: node.planned.key, message: node.stop });
    }
  }
  if (result && unfinished.size === 0) next.conclusion = run.cancelled ? "cancelled" : result;
  return next;
}
