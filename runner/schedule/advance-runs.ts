import type { JobPlan, RunState } from "../../lib/ci/run.ts";
import { DAY, nextNumber } from "../../lib/ci/state.ts";
import { placeOfRun, readyJobs } from "../../lib/ci/waiting.ts";
import { messageOf } from "../../lib/errors.ts";
import { advance } from "../workflow/advance.ts";
import { pinsOf } from "../workflow/load.ts";
import { evaluateRunSettings } from "../workflow/plan.ts";
import type { Advance, PlannedJob } from "../workflow/run.ts";
import { acquireGroup, acquireJobGroups } from "./concurrency-groups.ts";
import type { CiEntryDraft } from "./draft.ts";
import type { UnmatchedJobs } from "./unmatched-jobs.ts";
import type { LoadedWorkflow, Workflows } from "./workflows.ts";

/** The job that carries a fault of the workflow as a whole. */
const WHOLE_WORKFLOW = "__workflow";
const LONGEST_TITLE = 256;

/** Takes every run as far as it can go without a job being executed. */
export async function advanceRuns(draft: CiEntryDraft, workflows: Workflows, unmatched: UnmatchedJobs): Promise<void> {
  for (let before = -1; before < draft.transactions.length; ) {
    before = draft.transactions.length;
    for (const { id } of draft.state.runs) await advanceRun(draft, id, workflows, unmatched);
    expireQueuedJobs(draft);
  }
}

async function advanceRun(
  draft: CiEntryDraft,
  id: number,
  workflows: Workflows,
  unmatched: UnmatchedJobs,
): Promise<void> {
  const found = draft.unfinished(id);
  if (found && !found.planned) plan(draft, found, await workflows.load(found), workflows);
  const run = draft.unfinished(id);
  if (!run) return;
  const place = placeOfRun(run);
  if (place && run.concurrency && !acquireGroup(draft, place, run.concurrency)) return;
  if (run.due) queueNextJobs(draft, run, await workflows.load(run), workflows);
  // This comes first, since a job that joins a concurrency group may cancel others there.
  await unmatched.endIn(draft, id);
  acquireJobGroups(draft, id);
}

function plan(draft: CiEntryDraft, run: RunState, loaded: LoadedWorkflow, workflows: Workflows): void {
  const isValid = "workflow" in loaded;
  const workflow = isValid ? loaded.workflow.path : run.workflow;
  const number = run.number ?? nextNumber(draft.state, workflow);
  const pins = isValid ? pinsOf(loaded.workflow) : run.pins;
  const name = (isValid ? loaded.workflow.name : loaded.name) ?? run.name;
  const { name: runName, concurrency = null } = describe({ ...run, number }, loaded, workflows);
  const subject =
    run.event.name === "push" ? loaded.commits.at(-1)?.message.trim().split("\n", 1)[0] : run.event.pullRequest?.title;
  const title = (runName || subject || name).slice(0, LONGEST_TITLE);
  draft.add({ type: "plan", run: run.id, number, workflow, name, title, pins, concurrency });
  workflows.keep({ ...run, workflow, pins }, loaded);
}

function describe(run: RunState, loaded: LoadedWorkflow, workflows: Workflows): ReturnType<typeof evaluateRunSettings> {
  try {
    return "workflow" in loaded ? evaluateRunSettings(loaded.workflow, workflows.facts(run, loaded.event)) : {};
  } catch {
    // `advance` meets the same fault, and fails the run with it.
    return {};
  }
}

function queueNextJobs(draft: CiEntryDraft, run: RunState, loaded: LoadedWorkflow, workflows: Workflows): void {
  const { queue, settle, cancel } = nextJobs(run, loaded, workflows);
  const stops = cancel.filter(({ key }) => run.jobs.some((job) => job.key === key && !job.stopping));
  // Only a job's end advances a run again. So with no job left, it completes even if the workflow expects more.
  const complete = queue.length === 0 && run.jobs.every(({ conclusion }) => conclusion !== null);
  draft.add({ type: "advance", run: run.id, queue: queue.map(jobPlan), settle, complete });
  for (const { key: job, message } of stops) {
    draft.add({ type: "stop", run: run.id, job, conclusion: "cancelled", message });
  }
}

/** An error in a workflow fails its own run, and must not stop the scheduling of others. */
function nextJobs(run: RunState, loaded: LoadedWorkflow, workflows: Workflows): Advance {
  if ("fault" in loaded) return failWholeRun(run, loaded.fault);
  try {
    return advance(loaded.workflow, workflows.facts(run, loaded.event), run.jobs);
  } catch (error) {
    return failWholeRun(run, `${run.workflow}: ${messageOf(error)}`);
  }
}

function failWholeRun({ jobs, name }: RunState, fault: string): Advance {
  const isReported = jobs.some(({ key }) => key === WHOLE_WORKFLOW);
  return {
    queue: [],
    settle: isReported ? [] : [{ key: WHOLE_WORKFLOW, name, needs: [], conclusion: "failure", message: fault }],
    cancel: jobs.flatMap(({ key, conclusion }) => (conclusion ? [] : { key, message: "The workflow cannot be read." })),
  };
}

function jobPlan({ key, name, needs, labels, maxParallel, concurrency, continueOnError }: PlannedJob): JobPlan {
  return { key, name, needs, labels, maxParallel, concurrency, continueOnError };
}

function expireQueuedJobs(draft: CiEntryDraft): void {
  for (const { run, job } of readyJobs(draft.state).filter(({ since }) => draft.now - since > DAY)) {
    const message = `The job expired: for a day, no runner with the labels ${job.labels.join(", ")} took it.`;
    draft.add({ type: "stop", run: run.id, job: job.key, conclusion: "failure", message });
  }
}
