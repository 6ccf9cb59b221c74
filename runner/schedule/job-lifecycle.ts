import type { Ci } from "../../lib/ci/ci.ts";
import { logFolder } from "../../lib/ci/logs/format.ts";
import { LogWriter } from "../../lib/ci/logs/writer.ts";
import { hasLabels } from "../../lib/ci/runners.ts";
import type { CiState } from "../../lib/ci/state.ts";
import type { CiTransaction, CiTransactionOf } from "../../lib/ci/transaction.ts";
import { type ClaimedJob, claimedJobs, type ReadyJob, readyJobs } from "../../lib/ci/waiting.ts";
import { messageOf } from "../../lib/errors.ts";
import type { SchedulerContext } from "./context.ts";
import { executeClaim } from "./execute-claim.ts";
import type { Workflows } from "./workflows.ts";

// The life of a job. Each quoted word is a transaction of the CI journal.
//
//   queued --"claim"--> claimed --> running --> ended --"finish"--> reported
//
// A job is lost ("lose") if its runner's lease runs out, or its machine fails during a step. It is then queued again,
// until its retries are used up. A claim under which no step ran is taken back ("release") and uses up no retry.

/** The states that only the job's own runner can tell apart. The journal shows all three as claimed. */
type AttemptState =
  | { name: "running" }
  /** The lease ran out. The job is being stopped, and its result will not count. */
  | { name: "lapsed" }
  /** The job has stopped and its log is stored. The report is yet to be appended. */
  | { name: "ended"; report: CiTransactionOf<"finish" | "lose" | "release"> };

/** One claim of this runner, from when it is in the journal until the journal has ended it. */
interface Attempt {
  state: AttemptState;
  /** Cancels the job, which may still run its cleanup steps. */
  cancel: AbortController;
  /** Stops the job at once. */
  halt: AbortController;
  releaseLease(): void;
}

/** Takes one repo's jobs through their states. It returns the transactions to append, and appends nothing itself. */
export class JobLifecycle {
  readonly #ci: Ci;
  readonly #workflows: Workflows;
  readonly #context: SchedulerContext;
  /** By claim id. */
  readonly #attempts = new Map<string, Attempt>();

  constructor(ci: Ci, workflows: Workflows, context: SchedulerContext) {
    this.#ci = ci;
    this.#workflows = workflows;
    this.#context = context;
  }

  /** Whether this runner is running a job of the repo, or has yet to report on one. */
  get holdsJobs(): boolean {
    return this.#attempts.size > 0;
  }

  /** Queued: the jobs that this runner has the labels for, oldest first. */
  claimable(state: CiState): ReadyJob[] {
    return readyJobs(state).filter(({ job }) => hasLabels(this.#context.options.labels, job.labels));
  }

  /** Queued to claimed: reserves free slots and claims a job for each. Of runners that race, the first to append wins. */
  claim(state: CiState): CiTransaction[] {
    const { options, lease, slots } = this.#context;
    const terms = { runner: lease.runner, runnerName: options.name, lease: options.lease, retries: options.retries };
    return slots.reserve(this.#ci.trunk.name, this.claimable(state)).map(({ run, job }) => {
      return { type: "claim", run: run.id, job: job.key, claim: { id: this.#ci.world.id(), ...terms } };
    });
  }

  /** Claimed to running: starts our new claims. `claimedAt` is on the monotonic clock, from before they were sent. */
  start(state: CiState, claimedAt: number): void {
    const { lease, slots, onJobEnd } = this.#context;
    const repo = this.#ci.trunk.name;
    for (const claimed of claimedJobs(state)) {
      const { run, job, claim } = claimed;
      if (claim.runner !== lease.runner || this.#attempts.has(claim.id)) continue;
      const onLapse = (): void => {
        if (attempt.state.name === "running") attempt.state = { name: "lapsed" };
        attempt.halt.abort();
      };
      const attempt: Attempt = {
        state: { name: "running" },
        cancel: new AbortController(),
        halt: new AbortController(),
        releaseLease: lease.hold({ since: claimedAt, job: { repo, run: run.id, job: job.key }, onLapse }),
      };
      this.#attempts.set(claim.id, attempt);
      void slots.occupy(attempt.halt, () => this.#run(claimed, attempt)).then(() => onJobEnd(repo));
    }
  }

  /** Running to ended. Never throws. Returns the machine's fault, if the job was handed back because of one. */
  async #run(claimed: ClaimedJob, attempt: Attempt): Promise<string | undefined> {
    const [ci, workflows, { options, lease }] = [this.#ci, this.#workflows, this.#context];
    const { run, job, claim } = claimed;
    const warn = (message: string): void => options.onEvent({ type: "warning", repo: ci.trunk.name, message });
    const log = new LogWriter(ci.store, logFolder(run.id, claim.id), {
      world: ci.world,
      abandon: options.cancel,
      isStorageDown: () => lease.isFailing,
      onFailure: (error) => warn(`the log of run ${run.id}, job ${job.key} is incomplete: ${messageOf(error)}`),
    });
    const execution = { ...claimed, ci, workflows, log, signal: attempt.cancel.signal, halt: attempt.halt.signal };
    const { conclusion, outputs, handBack } = await executeClaim(execution, this.#context);
    // If the process was suspended, the lease may have run out without any timer having noticed yet.
    lease.check();
    if (handBack) warn(`run ${run.id}, job ${job.key} is handed back: ${handBack.reason}.`);

    const ids = { run: run.id, job: job.key, claim: claim.id };
    let report: CiTransactionOf<"finish" | "lose" | "release"> = { type: "finish", ...ids, conclusion, outputs };
    // A job that has run a step may have had effects, so that attempt stays on record and counts against its retries.
    if (handBack) report = { type: handBack.hasStarted ? "lose" : "release", ...ids };
    else if (attempt.state.name === "lapsed") report = { type: "lose", ...ids };
    await (report.type === "release" ? log.discard() : log.close());
    attempt.state = { name: "ended", report };
    return handBack?.reason;
  }

  /** Ended to reported, and claimed to lost: reports on our jobs, and ends the claims of runners that have gone silent. */
  endClaims(state: CiState): CiTransaction[] {
    const { lease, heartbeats } = this.#context;
    return claimedJobs(state).flatMap(({ run, job, claim }): CiTransaction[] => {
      const ids = { run: run.id, job: job.key, claim: claim.id };
      if (claim.runner !== lease.runner) return heartbeats.isLost(claim) ? [{ type: "lose", ...ids }] : [];
      const attempt = this.#attempts.get(claim.id);
      // Our claim was stored although the request seemed to fail, so its job was never started.
      if (!attempt) return [{ type: "release", ...ids }];
      return attempt.state.name === "ended" ? [attempt.state.report] : [];
    });
  }

  /** Reported or lost: forgets the claims that the journal has ended. Also cancels the jobs that it says are to stop. */
  reconcile(state: CiState): void {
    const jobs = new Map(claimedJobs(state).map(({ job, claim }) => [claim.id, job]));
    for (const [claim, attempt] of this.#attempts) {
      if (!jobs.has(claim)) this.#drop(claim, attempt);
      else if (jobs.get(claim)?.stopping) attempt.cancel.abort();
    }
  }

  /** Stops and forgets every job, for a repo that was deleted or has become a mirror. */
  dropAll(): void {
    for (const [claim, attempt] of this.#attempts) this.#drop(claim, attempt);
  }

  #drop(claim: string, attempt: Attempt): void {
    attempt.halt.abort();
    attempt.releaseLease();
    this.#attempts.delete(claim);
  }
}
