import { Ci } from "../../lib/ci/ci.ts";
import { hasPendingPullEvents } from "../../lib/ci/pull-events.ts";
import { archiveCompleted } from "../../lib/ci/records.ts";
import { type Claim, holderOf, type JobState, type RunState } from "../../lib/ci/run.ts";
import { hasLabels } from "../../lib/ci/runners.ts";
import type { CiState } from "../../lib/ci/state.ts";
import type { CiTransaction } from "../../lib/ci/transaction.ts";
import { type ReadyJob, readyJobs } from "../../lib/ci/waiting.ts";
import { PullTracker } from "../../lib/pulls/tracker.ts";
import type { Trunk } from "../../lib/trunk/trunk.ts";
import { announce } from "./announce.ts";
import { Attempt } from "./attempt.ts";
import { Consumer } from "./consume.ts";
import type { SchedulerOptions } from "./contract.ts";
import { Draft } from "./draft.ts";
import type { Lease } from "./lease.ts";
import { RestoreMonitor } from "./restores.ts";
import type { Slots } from "./slots.ts";
import { steer } from "./steer.ts";
import { tick } from "./ticks.ts";
import { UnmatchedJobs } from "./unmatched-jobs.ts";
import type { Vigil } from "./vigil.ts";
import { Workflows } from "./workflows.ts";

/** What all the repos of a runner share. */
export interface Shared {
  options: SchedulerOptions;
  lease: Lease;
  vigil: Vigil;
  slots: Slots;
  /** A job of this repo has ended, and its result is to be appended. */
  onJobEnd(repo: string): void;
}

export interface Held {
  run: RunState;
  job: JobState;
  claim: Claim;
}

export function heldJobs({ runs }: CiState): Held[] {
  return runs.flatMap((run) =>
    run.jobs.flatMap((job) => {
      const claim = holderOf(job);
      return claim ? { run, job, claim } : [];
    }),
  );
}

/** This runner's part in the CI of one trunk: all that it appends there, and the jobs that it holds. */
export class Desk {
  readonly ci: Ci;
  /** By claim. */
  readonly attempts = new Map<string, Attempt>();
  readonly #shared: Shared;
  readonly #workflows: Workflows;
  readonly #pulls: PullTracker;
  readonly #restores: RestoreMonitor;

  constructor(trunk: Trunk, shared: Shared) {
    this.ci = new Ci(trunk);
    this.#shared = shared;
    this.#pulls = new PullTracker(this.ci);
    const warn = (message: string): void => shared.options.onEvent({ type: "warning", repo: trunk.name, message });
    this.#restores = new RestoreMonitor(this.ci, warn);
    this.#workflows = new Workflows(trunk, shared.options.commits(trunk), shared.options.vars);
  }

  get hasTriggers(): boolean {
    const { ci } = this;
    if (this.#shared.options.onlyRequested) return false;
    return ci.state.cursor.entry <= ci.trunk.journal.head.number || hasPendingPullEvents(ci);
  }

  /** The jobs that this runner could claim, oldest first. */
  offers(state: CiState = this.ci.state): ReadyJob[] {
    return readyJobs(state).filter(({ job }) => hasLabels(this.#shared.options.labels, job.labels));
  }

  /** Appends one entry with all that is to be done, if anything is. The journals must just have been read. */
  async work(): Promise<CiTransaction[]> {
    const { ci } = this;
    const { options, slots } = this.#shared;
    if (await this.#restores.recover()) this.#workflows.clear();
    const startsRuns = !slots.isClosed && !options.onlyRequested;
    const consumer = startsRuns ? new Consumer(ci, await this.#pulls.followPushes(), this.#workflows) : undefined;
    this.#workflows.forgetSettings();
    let since = 0;
    const propose = async (state: CiState): Promise<CiTransaction[]> => {
      this.#follow(state);
      const draft = await this.#decide(state, consumer);
      since = ci.world.elapsed();
      return draft.transactions;
    };
    try {
      const appended = await ci.journal.append(propose, { refresh: false });
      if (!appended) return [];
      announce({ repo: ci.trunk.name, ...appended }, options.onEvent);
      this.#begin(appended.state, since);
      this.#follow(appended.state);
      await this.#restores.noteAppended(appended.transactions);
      return appended.transactions;
    } finally {
      slots.reserve(ci.trunk.name, []);
      if (ci.state.runs.length === 0) this.#workflows.clear();
    }
  }

  /** Stops the jobs of a repo that is gone. */
  close(): void {
    for (const attempt of this.attempts.values()) this.#drop(attempt);
  }

  async #decide(state: CiState, consumer: Consumer | undefined): Promise<Draft> {
    const { options, lease, slots } = this.#shared;
    const draft = new Draft(state, this.ci.world.now());
    draft.add(...(await archiveCompleted(this.ci, state)), ...heldJobs(state).flatMap((held) => this.#ending(held)));
    const startsRuns = consumer !== undefined && !slots.isClosed;
    if (startsRuns) await consumer.consume(draft);
    // Until the cursor is at the end, the crons may be those of an older commit.
    const isCurrent = draft.state.cursor.entry > this.ci.trunk.journal.head.number;
    if (startsRuns && isCurrent) tick(draft, this.ci.trunk.state);
    await steer(draft, this.#workflows, new UnmatchedJobs(this.ci.trunk, options.labels));
    for (const { run, job } of slots.reserve(this.ci.trunk.name, this.offers(draft.state))) {
      const terms = { runnerName: options.name, lease: options.lease, retries: options.retries };
      const claim = { id: this.ci.world.id(), runner: lease.runner, ...terms };
      draft.add({ type: "claim", run: run.id, job: job.key, claim });
    }
    return draft;
  }

  /** What ends a claim, if its time has come. */
  #ending({ run, job, claim }: Held): CiTransaction[] {
    const { lease, vigil } = this.#shared;
    const named = { run: run.id, job: job.key, claim: claim.id };
    if (claim.runner !== lease.runner) return vigil.isLost(claim) ? [{ type: "lose", ...named }] : [];
    const attempt = this.attempts.get(claim.id);
    // Without an attempt, it is a claim that landed though the storage did not say so.
    if (!attempt) return [{ type: "release", ...named }];
    return attempt.report ? [attempt.report] : [];
  }

  #begin(state: CiState, since: number): void {
    const { options, lease, slots, onJobEnd } = this.#shared;
    for (const held of heldJobs(state)) {
      if (held.claim.runner !== lease.runner || this.attempts.has(held.claim.id)) continue;
      const attempt = new Attempt({ options, lease, ci: this.ci, workflows: this.#workflows, since, ...held });
      this.attempts.set(held.claim.id, attempt);
      void slots.occupy(attempt).then(() => onJobEnd(this.ci.trunk.name));
    }
  }

  /** Makes our jobs obey the journal. */
  #follow(state: CiState): void {
    const jobs = new Map(heldJobs(state).map(({ job, claim }) => [claim.id, job]));
    for (const [claim, attempt] of this.attempts) {
      if (!jobs.has(claim)) this.#drop(attempt);
      else if (jobs.get(claim)?.stopping) attempt.cancel();
    }
  }

  #drop(attempt: Attempt): void {
    attempt.halt();
    attempt.release();
    this.attempts.delete(attempt.parts.claim.id);
  }
}
