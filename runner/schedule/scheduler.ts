import { setMaxListeners } from "node:events";
import type { Ci } from "../../lib/ci/ci.ts";
import { nextPrune, prune } from "../../lib/ci/prune.ts";
import type { CiState } from "../../lib/ci/state.ts";
import { hasCode, TrunksError } from "../../lib/errors.ts";
import { HINTS } from "../../lib/trunk/hints.ts";
import type { World } from "../../lib/world.ts";
import { Alarms } from "./alarms.ts";
import { Bell } from "./bell.ts";
import { ClaimGate } from "./claim-gate.ts";
import type { SchedulerOptions } from "./contract.ts";
import { isOutage, Warner } from "./faults.ts";
import { Hints } from "./hints.ts";
import { Lease } from "./lease.ts";
import { Repo, type Surroundings } from "./repo.ts";
import { Slots } from "./slots.ts";
import { Sweep } from "./sweep.ts";
import { Vigil } from "./vigil.ts";

const POLL_MS = 1000;
const ALARMS_MS = 30_000;
const TURN_MS = 500;
const VISITS_AT_ONCE = 8;
/** Of the repos with nothing to do, this many stay open for this long, with the objects that were read from them. */
const RESTING_KEPT = 8;
const RESTING_MS = 120_000;
/** With `once`, an outage that has failed this many visits to a repo ends the runner. */
const ONCE_TRIES = 5;

/** One runner's share of the fleet's work. It meets the others only in storage. */
export class Scheduler {
  readonly #options: SchedulerOptions;
  readonly #world: World;
  readonly #around: Surroundings;
  readonly #sweep: Sweep;
  readonly #bell: Bell;
  readonly #stop = new AbortController();
  /** Those visited longest ago first. */
  readonly #repos = new Map<string, Repo>();
  readonly #tasks = new Set<Promise<void>>();
  #pruning = false;
  #polling: Promise<unknown> = Promise.resolve();
  #reachesStorage = false;
  #turnedAt = Number.NEGATIVE_INFINITY;

  constructor(options: SchedulerOptions) {
    const { storage } = options;
    this.#options = options;
    this.#world = storage.world;
    setMaxListeners(0, this.#stop.signal, ...(options.cancel ? [options.cancel] : []));
    this.#bell = new Bell(storage.world);
    this.#sweep = new Sweep(options, this.#stop.signal);
    const lease = new Lease(options);
    this.#around = {
      options,
      lease,
      vigil: new Vigil(options),
      slots: new Slots(options, new ClaimGate(options, lease)),
      hints: new Hints(storage),
      alarms: new Alarms(storage.shelf),
      onJobEnd: (repo) => this.#wake(repo),
    };
  }

  /** The CI of each repo that has work, as last read. */
  get states(): CiState[] {
    return [...this.#repos.values()].flatMap(({ ci }) => ci?.state ?? []);
  }

  get health(): { turning: boolean; reachesStorage: boolean; jobs: number } {
    const turning = this.#world.elapsed() - this.#turnedAt < 60_000;
    return { turning, reachesStorage: this.#reachesStorage, jobs: this.#around.slots.running.size };
  }

  /** Works until it is drained, or done. Throws only if the storage cannot be used at the start, or with `once`. */
  async run(): Promise<void> {
    const { storage, name, labels, concurrency, once, onEvent } = this.#options;
    const { lease, alarms } = this.#around;
    await lease.renew().catch((error: unknown) => {
      if (once || !hasCode(error, "unavailable")) throw error;
    });
    onEvent({ type: "runner_started", name, labels, concurrency, storage: storage.label });
    this.#spawn(lease.keep(this.#stop.signal));
    try {
      if (once) await this.#wakeAll();
      else this.#spawn(this.#sweep.run((repo) => this.#wake(repo)));
      this.#spawn(this.#listen());
      this.#spawn(this.#repeat(ALARMS_MS, new Bell(this.#world), () => alarms.poll()));
      while (!(await this.#isDone())) {
        this.#turn();
        await this.#bell.wait(Math.min(TURN_MS, this.#options.lease / 10));
      }
    } finally {
      this.#stop.abort();
      await Promise.all(this.#tasks);
    }
    const outage = [...this.#repos.values()].find(({ failure }) => isOutage(failure?.error));
    if (once && outage) throw outage.failure?.error;
    const obstacle = once && this.#around.slots.obstacle;
    if (obstacle) throw new TrunksError("storage_failed", `jobs are left for another runner, since ${obstacle}.`);
  }

  /** Starts whatever is due. */
  #turn(): void {
    const { options, lease, vigil, slots, alarms } = this.#around;
    this.#turnedAt = this.#world.elapsed();
    lease.check();
    if (options.cancel?.aborted) for (const attempt of slots.running) attempt.halt();
    for (const name of alarms.ring(this.#world.now())) this.#wake(name);
    const repos = [...this.#repos.values()];
    const offering = new Set(slots.next());
    const claims = repos.flatMap((repo) => {
      const own = repo.othersClaims();
      if (!repo.isVisited && (offering.has(repo.name) || own.some((claim) => vigil.isLost(claim)))) repo.wake();
      return own;
    });
    this.#spawn(vigil.look(claims));

    const due = repos.filter((repo) => this.#isDue(repo));
    const room = VISITS_AT_ONCE - repos.filter(({ isVisited }) => isVisited).length;
    // Our own jobs never wait behind other repos.
    for (const [index, repo] of due.entries()) if (index < room || repo.holdsJobs) this.#spawn(this.#visit(repo));
    this.#closeResting(repos);
  }

  #closeResting(repos: Repo[]): void {
    const resting = repos.filter(({ dueAt, isVisited }) => dueAt === Number.POSITIVE_INFINITY && !isVisited);
    for (const [index, { name, visitedAt }] of resting.reverse().entries()) {
      if (index >= RESTING_KEPT || this.#world.elapsed() - visitedAt > RESTING_MS) this.#repos.delete(name);
    }
  }

  #isDue(repo: Repo): boolean {
    if (repo.isVisited || repo.dueAt > this.#world.elapsed()) return false;
    return !this.#around.slots.isClosed || repo.holdsJobs || repo.hasLooseEnds;
  }

  async #visit(repo: Repo): Promise<void> {
    this.#repos.delete(repo.name);
    this.#repos.set(repo.name, repo);
    await repo.visit();
    if (repo.ci && !repo.failure) {
      this.#sweep.note(repo.ci);
      if (nextPrune(repo.ci.state) <= this.#world.now()) this.#spawn(this.#prune(repo.ci));
    }
    this.#bell.ring();
  }

  async #prune(ci: Ci): Promise<void> {
    if (this.#pruning || this.#options.ephemeral || this.#around.slots.isClosed) return;
    this.#pruning = true;
    await new Warner(this.#options, ci.trunk.name).attempt(() => prune(ci, { onlyIfDue: true }));
    this.#pruning = false;
  }

  async #isDone(): Promise<boolean> {
    const { options, slots } = this.#around;
    const repos = [...this.#repos.values()];
    if (slots.running.size > 0) return false;
    if (slots.isClosed) return !repos.some((repo) => this.#owesReport(repo));
    if (!options.once || this.#hasWork()) return false;
    // A job may have pushed.
    await this.#poll().catch(() => {});
    return !this.#hasWork();
  }

  #owesReport({ holdsJobs, hasLooseEnds, failure, isVisited, dueAt }: Repo): boolean {
    if (!holdsJobs) return isVisited || hasLooseEnds;
    if (!failure || isVisited || dueAt === Number.NEGATIVE_INFINITY) return true;
    return isOutage(failure.error) && !this.#options.cancel?.aborted;
  }

  #hasWork(): boolean {
    const { slots, vigil } = this.#around;
    const isOpen = (repo: Repo): boolean => {
      const { failure } = repo;
      if (failure) return this.#owesReport(repo) || (isOutage(failure.error) && failure.count < ONCE_TRIES);
      // The job of a runner that is dead will be ours to run.
      const isUnsure = repo.othersClaims().some((claim) => !vigil.isAlive(claim) || vigil.isLost(claim));
      return this.#owesReport(repo) || this.#isDue(repo) || isUnsure;
    };
    return slots.running.size > 0 || slots.next().length > 0 || [...this.#repos.values()].some(isOpen);
  }

  #wake(name: string): void {
    if (this.#options.repos?.includes(name) === false) return;
    const repo = this.#repos.get(name) ?? new Repo(name, this.#around);
    this.#repos.set(name, repo);
    repo.wake();
    this.#bell.ring();
  }

  /** Those with a hint go first, so that a runner started for one job does not read a thousand idle repos before it. */
  async #wakeAll(): Promise<void> {
    const { storage, repos } = this.#options;
    const [names] = await Promise.all([repos ?? storage.repos(), this.#poll().catch(() => {})]);
    for (const name of names) this.#wake(name);
  }

  async #listen(): Promise<void> {
    const bell = new Bell(this.#world);
    const unwatch = await this.#options.storage.shelf.watch?.(HINTS, () => bell.ring()).catch(() => undefined);
    await this.#repeat(POLL_MS, bell, () => this.#poll().then(() => this.#around.hints.trim()));
    await unwatch?.().catch(() => {});
  }

  /** One at a time, so that an older listing never replaces a newer one. */
  #poll(): Promise<void> {
    const polling = this.#polling.then(async () => {
      const { hinted, cleared } = await this.#around.hints.poll();
      const busy = cleared.filter((name) => this.#repos.get(name)?.ci?.state.runs.length);
      for (const name of [...hinted, ...busy]) this.#wake(name);
    });
    this.#polling = polling.then(
      () => (this.#reachesStorage = true),
      () => (this.#reachesStorage = false),
    );
    return polling;
  }

  async #repeat(interval: number, bell: Bell, work: () => Promise<void>): Promise<void> {
    const warner = new Warner(this.#options);
    const { signal } = this.#stop;
    signal.addEventListener("abort", () => bell.ring());
    while (!signal.aborted) {
      await warner.attempt(work);
      await bell.wait(interval);
    }
  }

  #spawn(task: Promise<void>): void {
    this.#tasks.add(task);
    void task.finally(() => this.#tasks.delete(task));
  }
}
