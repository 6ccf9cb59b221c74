import { join } from "node:path";
import { Ci } from "../../lib/ci/ci.ts";
import { eventOn } from "../../lib/ci/dispatch.ts";
import type { RunEvent } from "../../lib/ci/run.ts";
import { writeGitHubRepository } from "../../lib/ci/settings.ts";
import { TrunksError } from "../../lib/errors.ts";
import { type GitIdentity, gitIdentity } from "../../lib/git/identity.ts";
import { openLocalRepository, type Repository } from "../../lib/git/repository.ts";
import { pushFromRepository, type Storage, TrunkRepo, throwIfRefused } from "../../lib/trunk/index.ts";
import { isTag } from "../workflow/github.ts";
import { dispatchInputs } from "../workflow/inputs.ts";
import { findWorkflow, loadCalls, readWorkflowFile } from "../workflow/load.ts";
import type { Workflow } from "../workflow/model.ts";
import { field } from "../workflow/template.ts";
import { type Checkout, describeCheckout } from "./checkout.ts";
import { folderSource } from "./folder-source.ts";
import { findGitHubName } from "./github-name.ts";
import { localPullRequestEvent, proposingBranch } from "./pull-request.ts";
import { takeSnapshot } from "./snapshot.ts";

/** A larger history is copied only if a checkout step asks for it. */
const SMALL_HISTORY_KIBIBYTES = 64 * 1024;

export interface LocalRequest {
  cwd: string;
  workflow?: string;
  ref?: string;
  /** Default: `workflow_dispatch` if the workflow has it; else the first that it has of `push`, `pull_request` and `schedule`. */
  event?: RunEvent["name"];
  inputs?: Record<string, string>;
}

export interface StagedRun {
  ci: Ci;
  id: string;
}

/** Puts the work tree into an empty storage, and starts a run of one workflow there. `folder` is for scratch. */
export async function stageRun(storage: Storage, folder: string, request: LocalRequest): Promise<StagedRun> {
  const checkout = await describeCheckout(request.cwd, request.ref);
  const { top } = checkout;
  const [own, pusher] = await Promise.all([openLocalRepository(top), gitIdentity({ cwd: top })]);
  // This may have to ask the user's storage, so it runs beside all the rest.
  const staged = new AbortController();
  const gitHubName = findGitHubName(checkout, own, staged.signal);
  gitHubName.catch(() => {});
  try {
    return await stageWorkTree(storage, folder, request, { checkout, own, pusher, gitHubName });
  } finally {
    staged.abort();
  }
}

interface WorkTreeFacts {
  checkout: Checkout;
  own: Repository;
  pusher: GitIdentity;
  gitHubName: Promise<string | null>;
}

async function stageWorkTree(
  storage: Storage,
  folder: string,
  request: LocalRequest,
  { checkout, own, pusher, gitHubName }: WorkTreeFacts,
): Promise<StagedRun> {
  const source = folderSource(checkout.top);
  const file = await readWorkflowFile(source, await findWorkflow(source, request.workflow));
  const workflow = await loadCalls(source, file, { localOnly: true });
  const chosen = chooseEvent(workflow, request);
  const { name } = chosen;
  const isPullRequest = name === "pull_request" || name === "pull_request_target";
  if (isPullRequest) checkout.ref = proposingBranch(checkout);
  const history = isPullRequest || checkout.kibibytes <= SMALL_HISTORY_KIBIBYTES || asksForHistory(workflow);
  const wanted = { top: checkout.top, own, committer: pusher, history };
  const { repository, commit, parent, hasHistory } = await takeSnapshot(join(folder, "git"), wanted);

  const trunk = new TrunkRepo(storage, checkout.repo);
  await trunk.refresh();
  const refs = new Map(hasHistory ? checkout.otherRefs : []).set(checkout.ref, commit);
  const refspecs = [...refs].map(([ref, id]) => ({ ref, source: id }));
  const preferredDefault = checkout.defaultBranch;
  const pushed = await pushFromRepository(trunk, repository, { refspecs, pusher, preferredDefault });
  throwIfRefused(pushed.refusals);
  await writeGitHubRepository(trunk, await gitHubName);

  const ci = new Ci(trunk);
  const event: RunEvent = isPullRequest
    ? await localPullRequestEvent(ci, name, checkout, pusher.name)
    : {
        ...eventOn({ ...trunk.state, defaultBranch: checkout.defaultBranch }, checkout.ref, commit),
        ...chosen,
        actor: pusher.name,
        before: chosen.name === "push" ? parent : undefined,
        baseRef: chosen.name === "push" && isTag(checkout.ref) ? checkout.branch : undefined,
      };
  const { nextRun } = await ci.request(({ nextRun: run }) => [{ type: "start", run, workflow: workflow.path, event }]);
  return { ci, id: String(nextRun - 1) };
}

function chooseEvent(workflow: Workflow, request: LocalRequest): Pick<RunEvent, "name" | "inputs" | "schedule"> {
  const { event, inputs } = request;
  const { on, path } = workflow;
  if (on.events.join() === "workflow_call") {
    throw new TrunksError("invalid", `${path} can only be called. Run a workflow that calls it.`);
  }
  const [cron] = on.schedule;
  const firstTrigger = (on.push && "push") || (on.pull_request && "pull_request") || (cron && "schedule") || "push";
  const name = event ?? (on.dispatch || inputs ? "workflow_dispatch" : firstTrigger);
  if (name !== "workflow_dispatch") {
    if (inputs) throw new TrunksError("usage", `a ${name} event has no inputs.`);
    return { name, schedule: name === "schedule" ? cron?.cron : undefined };
  }
  dispatchInputs(workflow, inputs ?? {});
  return { name, inputs };
}

function asksForHistory({ jobs, calls }: Workflow): boolean {
  const steps = jobs.flatMap((job) => (job.kind === "steps" ? job.steps : []));
  return (
    steps.some((step) => step.kind === "uses" && field(step.with, "fetch-depth")) ||
    [...calls.values()].some(asksForHistory)
  );
}
