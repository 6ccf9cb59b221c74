import type { Attempt } from "./attempt.ts";
import type { ClaimGate } from "./claim-gate.ts";
import type { SchedulerOptions } from "./contract.ts";

interface Offer {
  since: number;
}

/** Shares a runner's concurrency among repos, so that the job that has waited longest goes first, whichever it is in. */
export class Slots {
  readonly running = new Set<Attempt>();
  readonly #options: SchedulerOptions;
  readonly #gate: ClaimGate;
  /** For claims that are on their way. */
  readonly #reserved = new Map<string, number>();
  /** Since when each repo's jobs wait, as last seen. */
  readonly #offers = new Map<string, number[]>();
  #hasRun = false;

  constructor(options: SchedulerOptions, gate: ClaimGate) {
    this.#options = options;
    this.#gate = gate;
  }

  /** The runner takes on nothing more. */
  get isClosed(): boolean {
    const { drain, cancel, ephemeral } = this.#options;
    return Boolean(drain?.aborted || cancel?.aborted || (ephemeral && this.#hasRun));
  }

  /** Why jobs that this runner has the labels for are left in the queue, if any are. */
  get obstacle(): string | undefined {
    return this.#offers.size > 0 && !this.isClosed ? this.#gate.obstacle() : undefined;
  }

  offer(repo: string, offers: Offer[]): void {
    const oldest = offers.slice(0, this.#options.concurrency).map(({ since }) => since);
    if (oldest.length > 0) this.#offers.set(repo, oldest);
    else this.#offers.delete(repo);
  }

  /** The repos of the jobs that the free slots are for, once for each job. */
  next(): string[] {
    const { concurrency, ephemeral } = this.#options;
    const taken = [...this.#reserved.values()].reduce((sum, count) => sum + count, this.running.size);
    const free = this.isClosed ? 0 : (ephemeral ? Math.min(concurrency, 1) : concurrency) - taken;
    if (free <= 0 || this.obstacle) return [];
    const all = [...this.#offers].flatMap(([repo, times]) => times.map((since) => ({ repo, since })));
    all.sort((one, other) => one.since - other.since || (one.repo < other.repo ? -1 : 1));
    return all.slice(0, free).map(({ repo }) => repo);
  }

  /** Gives the offers that the repo may claim, and keeps slots for them in place of those that it had. */
  reserve<Job extends Offer>(repo: string, offers: Job[]): Job[] {
    this.#reserved.delete(repo);
    this.offer(repo, offers);
    const count = this.next().filter((name) => name === repo).length;
    if (count > 0) this.#reserved.set(repo, count);
    this.offer(repo, offers.slice(count));
    return offers.slice(0, count);
  }

  async occupy(attempt: Attempt): Promise<void> {
    this.#hasRun = true;
    this.running.add(attempt);
    await attempt.run();
    if (attempt.handedBackFor) this.#gate.pause(attempt.handedBackFor);
    this.running.delete(attempt);
  }
}
