import type { ClaimGate } from "./claim-gate.ts";
import type { SchedulerOptions } from "./contract.ts";

interface Offer {
  since: number;
}

/** Shares a runner's concurrency among repos, so that the job that has waited longest goes first, whichever it is in. */
export class Slots {
  /** For each running job, the controller that halts it. */
  readonly #running = new Set<AbortController>();
  readonly #options: SchedulerOptions;
  readonly #gate: ClaimGate;
  /** How many slots each repo has reserved for claims that are being appended. */
  readonly #reserved = new Map<string, number>();
  /** For each repo, the times since which its claimable jobs have waited. */
  readonly #offers = new Map<string, number[]>();
  #hasRun = false;

  constructor(options: SchedulerOptions, gate: ClaimGate) {
    this.#options = options;
    this.#gate = gate;
  }

  get runningJobs(): number {
    return this.#running.size;
  }

  /** Whether the runner has stopped taking jobs. */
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

  /** For each free slot, the repo whose job is to get it. */
  next(): string[] {
    const { concurrency, ephemeral } = this.#options;
    const taken = [...this.#reserved.values()].reduce((sum, count) => sum + count, this.#running.size);
    const free = this.isClosed ? 0 : (ephemeral ? Math.min(concurrency, 1) : concurrency) - taken;
    if (free <= 0 || this.obstacle) return [];
    const all = [...this.#offers].flatMap(([repo, times]) => times.map((since) => ({ repo, since })));
    all.sort((one, other) => one.since - other.since || (one.repo < other.repo ? -1 : 1));
    return all.slice(0, free).map(({ repo }) => repo);
  }

  /** Returns the jobs that the repo may claim now, and reserves their slots. This replaces its earlier reservation. */
  reserve<Job extends Offer>(repo: string, offers: Job[]): Job[] {
    this.#reserved.delete(repo);
    this.offer(repo, offers);
    const count = this.next().filter((name) => name === repo).length;
    if (count > 0) this.#reserved.set(repo, count);
    this.offer(repo, offers.slice(count));
    return offers.slice(0, count);
  }

  /** Holds a slot while `run` executes a job. `run` returns the machine's fault if the job was handed back. */
  async occupy(halt: AbortController, run: () => Promise<string | undefined>): Promise<void> {
    this.#hasRun = true;
    this.#running.add(halt);
    const machineFault = await run();
    if (machineFault) this.#gate.pause(machineFault);
    this.#running.delete(halt);
  }

  haltAll(): void {
    for (const halt of this.#running) halt.abort();
  }
}
