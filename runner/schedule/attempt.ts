import type { Ci } from "../../lib/ci/ci.ts";
import { logFolder } from "../../lib/ci/logs/format.ts";
import { LogWriter } from "../../lib/ci/logs/writer.ts";
import type { Claim, JobState, RunState } from "../../lib/ci/run.ts";
import type { Of } from "../../lib/ci/transaction.ts";
import { hasCode, messageOf, TrunksError } from "../../lib/errors.ts";
import { isoTime } from "../../lib/time.ts";
import type { Execute, SchedulerOptions } from "./contract.ts";
import type { Lease } from "./lease.ts";
import type { Workflows } from "./workflows.ts";

const RETRY_MS = 1000;

type Outcome = Awaited<ReturnType<Execute>>;

export interface AttemptParts {
  options: SchedulerOptions;
  lease: Lease;
  ci: Ci;
  workflows: Workflows;
  run: RunState;
  job: JobState;
  claim: Claim;
  /** On the monotonic clock, from before the claim was sent. */
  since: number;
}

/** One claim of this runner, from when it has landed until the journal no longer holds it. */
export class Attempt {
  readonly parts: AttemptParts;
  /** Lets go of the lease. */
  readonly release: () => void;
  /** What to append, once the job has ended and its log is stored. */
  report: Of<"finish" | "lose" | "release"> | undefined;
  /** The fault of this machine for which the job goes back to the queue. */
  handedBackFor: string | undefined;
  readonly #cancel = new AbortController();
  readonly #halt = new AbortController();
  #lapsed = false;

  constructor(parts: AttemptParts) {
    const { lease, ci, run, job, since } = parts;
    this.parts = parts;
    this.release = lease.hold({
      since,
      job: { repo: ci.trunk.name, run: run.id, job: job.key },
      onLapse: () => {
        this.#lapsed = true;
        this.halt();
      },
    });
  }

  cancel(): void {
    this.#cancel.abort();
  }

  halt(): void {
    this.#halt.abort();
  }

  /** Never fails. */
  async run(): Promise<void> {
    const { options, lease, ci, run, job, claim } = this.parts;
    const log = new LogWriter(ci.store, logFolder(run.id, claim.id), {
      world: ci.world,
      abandon: options.cancel,
      isStorageDown: () => lease.isFailing,
      onFailure(error) {
        const message = `the log of run ${run.id}, job ${job.key} is incomplete: ${messageOf(error)}`;
        options.onEvent({ type: "warning", repo: ci.trunk.name, message });
      },
    });
    const { conclusion, outputs, handBack } = await this.#execute(log).catch((error: unknown) =>
      this.#fail(log, error),
    );
    // After a freeze, the job's end may be noticed before the time that has passed.
    lease.check();
    const own = { run: run.id, job: job.key, claim: claim.id };
    if (handBack) {
      this.handedBackFor = handBack.reason;
      const message = `run ${run.id}, job ${job.key} is handed back: ${handBack.reason}.`;
      options.onEvent({ type: "warning", repo: ci.trunk.name, message });
    }
    // A job that has run a step may have had effects, so that attempt stays on record and counts against its retries.
    if (handBack && !handBack.hasStarted) {
      await log.discard();
      this.report = { type: "release", ...own };
      return;
    }
    const isLost = this.#lapsed || handBack !== undefined;
    await log.close();
    this.report = isLost ? { type: "lose", ...own } : { type: "finish", ...own, conclusion, outputs };
  }

  async #execute(reporter: LogWriter): Promise<Outcome> {
    const { options, lease, ci, workflows, run, job, claim } = this.parts;
    const [signal, halt] = [this.#cancel.signal, this.#halt.signal];
    const keptJobs = run.jobs.filter(({ kept }) => kept).map(({ key }) => key);
    const own = {
      repo: ci.trunk.name,
      jobs: run.jobs,
      keptJobs,
      key: job.key,
      claim: claim.id,
      reporter,
      signal,
      halt,
    };
    for (;;) {
      try {
        const loaded = await workflows.load(run);
        if ("fault" in loaded) throw new TrunksError("invalid", loaded.fault);
        lease.check();
        if (signal.aborted || halt.aborted) break;
        const [{ workflow }, { retentionDays }] = [loaded, ci.state];
        return await options.execute({ ...own, workflow, run: workflows.facts(run, loaded.event), retentionDays });
      } catch (error) {
        if (!hasCode(error, "unavailable")) throw error;
        await ci.world.sleep(RETRY_MS, halt);
        if (halt.aborted) break;
      }
    }
    return { conclusion: "cancelled", outputs: {} };
  }

  #fail(log: LogWriter, error: unknown): Outcome {
    const [message, time] = [messageOf(error), isoTime(this.parts.ci.world.now())];
    const lines = message.split("\n").map((line) => `##[error]${line}`);
    const ended = { status: "completed", conclusion: "failure", started_at: time, completed_at: time } as const;
    log.step({ number: 1, name: "Set up job", ...ended });
    log.annotation({ step: 1, level: "error", message });
    void log.log(1, lines);
    return { conclusion: "failure", outputs: {} };
  }
}
