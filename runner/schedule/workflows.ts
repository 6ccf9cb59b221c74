import { LRUCache } from "lru-cache";
import type { RunEvent, RunState } from "../../lib/ci/run.ts";
import { readGitHubRepository } from "../../lib/ci/settings.ts";
import { isSameCron, type WorkflowCron } from "../../lib/ci/state.ts";
import { messageOf } from "../../lib/errors.ts";
import type { TrunkRepo } from "../../lib/trunk/index.ts";
import { dispatchInputs } from "../workflow/inputs.ts";
import { findWorkflow, loadWorkflow } from "../workflow/load.ts";
import type { Workflow } from "../workflow/model.ts";
import { listSchedules } from "../workflow/plan.ts";
import type { EventCommit, RunFacts, WorkflowEvent } from "../workflow/run.ts";
import type { Commits } from "./contract.ts";
import { isOutage, unlessUnreadable } from "./faults.ts";

/** A run's workflow, or why it has none. */
export type LoadedWorkflow = { commits: EventCommit[] } & (
  | { workflow: Workflow; event: WorkflowEvent }
  | { fault: string; name?: string }
);

type RunIdentity = Pick<RunState, "id" | "attempt" | "workflow" | "event" | "pins">;

const NO_TEST_MERGE = "This run has no test merge. Push again, or close and reopen the pull request.";

/** Loads and caches the workflows of one repo's runs. The journal holds only each one's path and commit. */
export class Workflows {
  readonly commits: Commits;
  readonly #trunk: TrunkRepo;
  readonly #vars: Record<string, string>;
  readonly #cache = new LRUCache<string, LoadedWorkflow>({ max: 32 });
  #crons: { sha: string; crons: WorkflowCron[] } | undefined;
  #repositoryName: string | undefined;

  constructor(trunk: TrunkRepo, commits: Commits, vars: Record<string, string>) {
    this.commits = commits;
    this.#trunk = trunk;
    this.#vars = vars;
  }

  /** Throws only for an outage. */
  async load(run: RunIdentity): Promise<LoadedWorkflow> {
    const loaded = this.#cache.get(keyOf(run)) ?? (await this.#read(run));
    this.keep(run, loaded);
    return loaded;
  }

  keep(run: RunIdentity, loaded: LoadedWorkflow): void {
    this.#cache.set(keyOf(run), loaded);
  }

  /** The crons of a commit, each once. None, if it cannot be read. */
  async crons(sha: string): Promise<WorkflowCron[]> {
    if (this.#crons?.sha === sha) return this.#crons.crons;
    const found = await unlessUnreadable(listSchedules(this.commits.source(sha)));
    const all = (found ?? []).map(({ path, cron, timezone = "UTC" }) => ({ workflow: path, cron, timezone }));
    const crons = all.filter((cron, index) => all.findIndex((other) => isSameCron(cron, other)) === index);
    this.#crons = { sha, crons };
    return crons;
  }

  clear(): void {
    this.#cache.clear();
  }

  facts(run: RunState, event: WorkflowEvent): RunFacts {
    const { id, number, attempt, requestedBy: triggeringActor, cancelled } = run;
    const facts = { event, id: String(id), number: number ?? 0, attempt, triggeringActor };
    return { ...facts, vars: this.#vars, cancelled: cancelled !== null };
  }

  /** What workflows see as `github.repository`. It is read when first needed, and cached until `forgetSettings`. */
  async repositoryName(): Promise<string> {
    this.#repositoryName ??= (await readGitHubRepository(this.#trunk)) ?? this.#trunk.name;
    return this.#repositoryName;
  }

  forgetSettings(): void {
    this.#repositoryName = undefined;
  }

  /** The event as workflows see it, except for its inputs. */
  async describe(
    { inputs: _inputs, trigger: _trigger, time: _time, ...event }: RunEvent,
    commits: EventCommit[],
  ): Promise<WorkflowEvent> {
    const repository = await this.repositoryName();
    return { ...event, repository, trunk: this.#trunk.name, headCommit: commits.at(-1), commits };
  }

  async #read({ workflow: wanted, event, pins }: RunIdentity): Promise<LoadedWorkflow> {
    // Another runner may have started this run for a push that we have yet to see.
    await this.#trunk.require();
    let commits: EventCommit[] = [];
    let name: string | undefined;
    try {
      if (event.name === "pull_request" && event.pullRequest?.mergeSha === null)
        return { commits, fault: NO_TEST_MERGE };
      if (!event.pullRequest) commits = await this.commits.commits(event);
      const source = this.commits.source(event.sha);
      const isDispatch = event.name === "workflow_dispatch";
      const workflow = await loadWorkflow(source, isDispatch ? await findWorkflow(source, wanted) : wanted, pins);
      name = workflow.name;
      const inputs = isDispatch ? dispatchInputs(workflow, event.inputs ?? {}) : undefined;
      return { commits, workflow, event: { ...(await this.describe(event, commits)), inputs } };
    } catch (error) {
      if (isOutage(error)) throw error;
      return { commits, fault: messageOf(error), name };
    }
  }
}

/** The id alone is not unique: if another runner appends first, the id that we proposed goes to a different run. */
function keyOf({ id, attempt, workflow, event, pins }: RunIdentity): string {
  const { name, ref, sha, trigger, schedule, time, pullRequest } = event;
  return JSON.stringify([id, attempt, workflow, name, ref, sha, trigger, schedule, time, pullRequest?.number, pins]);
}
