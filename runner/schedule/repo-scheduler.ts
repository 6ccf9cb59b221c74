import { Ci } from "../../lib/ci/ci.ts";
import { hasPendingPullEvents } from "../../lib/ci/pull-events.ts";
import { archiveCompleted } from "../../lib/ci/records.ts";
import type { CiState } from "../../lib/ci/state.ts";
import type { CiTransaction } from "../../lib/ci/transaction.ts";
import { PullTracker } from "../../lib/pulls/tracker.ts";
import type { TrunkRepo } from "../../lib/trunk/index.ts";
import { advanceRuns } from "./advance-runs.ts";
import { TriggerConsumer } from "./consume.ts";
import type { SchedulerContext } from "./context.ts";
import { CiEntryDraft } from "./draft.ts";
import { emitEntryEvents } from "./events.ts";
import { JobLifecycle } from "./job-lifecycle.ts";
import { PendingPushes } from "./pending-pushes.ts";
import { RestoreMonitor } from "./restores.ts";
import { startScheduledRuns } from "./ticks.ts";
import { UnmatchedJobs } from "./unmatched-jobs.ts";
import { Workflows } from "./workflows.ts";

/** Decides what this runner appends to the CI journal of one trunk, and appends it. */
export class RepoScheduler {
  readonly ci: Ci;
  readonly jobs: JobLifecycle;
  readonly #context: SchedulerContext;
  readonly #workflows: Workflows;
  readonly #pulls: PullTracker;
  readonly #pending: PendingPushes;
  readonly #restores: RestoreMonitor;

  constructor(trunk: TrunkRepo, context: SchedulerContext) {
    const { options } = context;
    this.ci = new Ci(trunk);
    this.#context = context;
    this.#pulls = new PullTracker(this.ci);
    this.#pending = new PendingPushes(trunk);
    const warn = (message: string): void => options.onEvent({ type: "warning", repo: trunk.name, message });
    this.#restores = new RestoreMonitor(this.ci, warn);
    this.#workflows = new Workflows(trunk, options.commits(trunk), options.vars);
    this.jobs = new JobLifecycle(this.ci, this.#workflows, context);
  }

  /** Whether pushes or pull request events are waiting for this runner to start their runs. */
  get hasTriggers(): boolean {
    const { ci } = this;
    if (this.#context.options.onlyRequested) return false;
    return ci.state.cursor.entry <= ci.trunk.journal.head.number || hasPendingPullEvents(ci);
  }

  /** Appends one entry with everything that is due, and starts the jobs that it claims. Read the journals first. */
  async appendDueWork(): Promise<CiTransaction[]> {
    const { ci, jobs } = this;
    const { options, slots } = this.#context;
    if (await this.#restores.recover()) this.#workflows.clear();
    const startsRuns = !slots.isClosed && !options.onlyRequested;
    const trunkHead = startsRuns ? await this.#pulls.followPushes() : undefined;
    const consumer = trunkHead && new TriggerConsumer(ci, trunkHead, this.#workflows, this.#pending);
    this.#workflows.forgetSettings();
    let proposedAt = 0;
    // The journal calls this again, with the newer state, whenever another runner appends first.
    const propose = async (state: CiState): Promise<CiTransaction[]> => {
      jobs.reconcile(state);
      const draft = await this.#draftEntry(state, consumer);
      proposedAt = ci.world.elapsed();
      return draft.transactions;
    };
    try {
      const appended = await ci.journal.append(propose, { refresh: false });
      if (!appended) return [];
      emitEntryEvents({ repo: ci.trunk.name, ...appended }, options.onEvent);
      jobs.start(appended.state, proposedAt);
      jobs.reconcile(appended.state);
      await this.#restores.noteAppended(appended.transactions);
      return appended.transactions;
    } finally {
      slots.reserve(ci.trunk.name, []);
      this.#pending.forgetBefore(ci.state.cursor.entry);
      if (ci.state.runs.length === 0) this.#workflows.clear();
    }
  }

  async #draftEntry(state: CiState, consumer: TriggerConsumer | undefined): Promise<CiEntryDraft> {
    const { ci, jobs } = this;
    const { options, slots } = this.#context;
    const draft = new CiEntryDraft(state, ci.world.now());
    draft.add(...(await archiveCompleted(ci, state)), ...jobs.endClaims(state));
    if (consumer && !slots.isClosed) {
      await consumer.consume(draft);
      // Until every push is consumed, the crons may be those of an older commit.
      if (draft.state.cursor.entry > ci.trunk.journal.head.number) startScheduledRuns(draft, ci.trunk.state);
    }
    await advanceRuns(draft, this.#workflows, new UnmatchedJobs(ci.trunk, options.labels));
    draft.add(...jobs.claim(draft.state));
    return draft;
  }
}
