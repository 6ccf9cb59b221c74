import type { SchedulerOptions } from "./contract.ts";
import { Warner } from "./faults.ts";
import type { RunnerLease } from "./lease.ts";

const CHECK_MS = 1000;
/** After handing a job back, a runner leaves the queue to others for this long. */
const PAUSE_MS = 30_000;

/** Keeps a runner from claiming jobs that it would only fail or lose. It goes on planning runs meanwhile. */
export class ClaimGate {
  readonly #options: SchedulerOptions;
  readonly #lease: RunnerLease;
  readonly #warner: Warner;
  /** What was last found wrong with the machine, and until when that finding holds, on the monotonic clock. */
  #finding: { problem: string | undefined; until: number } | undefined;

  constructor(options: SchedulerOptions, lease: RunnerLease) {
    this.#options = options;
    this.#lease = lease;
    this.#warner = new Warner(options);
  }

  /** Why no job may be claimed now, if that is so. Warns of a problem of the machine when it begins. */
  obstacle(): string | undefined {
    if (!this.#lease.canBeKept) return "its heartbeat cannot be written";
    const now = this.#options.storage.world.elapsed();
    if (!this.#finding || now >= this.#finding.until) {
      const problem = this.#options.machineProblem?.();
      this.#finding = { problem, until: now + CHECK_MS };
      if (problem) this.#warner.warn(`${problem}. This runner takes no jobs until that is mended.`);
      else this.#warner.clear();
    }
    return this.#finding.problem;
  }

  pause(problem: string): void {
    this.#finding = { problem, until: this.#options.storage.world.elapsed() + PAUSE_MS };
  }
}
