import { setMaxListeners } from "node:events";
import type { Ci } from "../../lib/ci/ci.ts";
import { isPruneDue, prune } from "../../lib/ci/prune.ts";
import type { JobClaim } from "../../lib/ci/run.ts";
import type { CiState } from "../../lib/ci/state.ts";
import { hasCode, TrunksError } from "../../lib/errors.ts";
import { createMutex } from "../../lib/mutex.ts";
import { HINTS } from "../../lib/trunk/index.ts";
import type { World } from "../../lib/world.ts";
import { Alarms } from "./alarms.ts";
import { ClaimGate } from "./claim-gate.ts";
import type { SchedulerContext } from "./context.ts";
import type { SchedulerOptions } from "./contract.ts";
import { isOutage, Warner } from "./faults.ts";
import { HeartbeatMonitor } from "./heartbeat-monitor.ts";
import { Hints } from "./hints.ts";
import { RunnerLease } from "./lease.ts";
import { RepoPoller } from "./repo-poller.ts";
import { Slots } from "./slots.ts";
import { Sweep } from "./sweep.ts";
import { WakeSignal } from "./wake-signal.ts";

const POLL_MS = 1000;
const ALARMS_MS = 30_000;
const LOOP_MS = 500;
const REPOS_AT_ONCE = 8;
/** This many idle repos stay open for this long, so that their next push finds the objects that were read from them. */
const IDLE_REPOS_KEPT = 8;
const IDLE_REPO_MS = 120_000;
/** With `once`, the runner gives up after an outage has failed this many passes over a repo. */
const ONCE_TRIES = 5;

/** A runner's main loop: it finds the repos that have work and processes them. Runners coordinate only through storage. */
export class Scheduler {
  readonly #options: SchedulerOptions;
  readonly #world: World;
  readonly #context: SchedulerContext;
  readonly #sweep: Sweep;
  readonly #wakeSignal: WakeSignal;
  readonly #stop = new AbortController();
  /** Ordered from the least to the most recently processed. */
  readonly #repos = new Map<string, RepoPoller>();
  readonly #tasks = new Set<Promise<void>>();
  readonly #pollMutex = createMutex();
  #pruning = false;
  #reachesStorage = false;
  #lastLoopAt: number | undefined;

  constructor(options: SchedulerOptions) {
    const { storage } = options;
    this.#options = options;
    this.#world = storage.world;
    setMaxListeners(0, this.#stop.signal, ...(options.cancel ? [options.cancel] : []));
    this.#wakeSignal = new WakeSignal(storage.world);
    this.#sweep = new Sweep(options, this.#stop.signal);
    const lease = new RunnerLease(options);
    this.#context = {
      options,
      lease,
      heartbeats: new HeartbeatMonitor(options),
      slots: new Slots(options, new ClaimGate(options, lease)),
      hints: new Hints(storage),
      alarms: new Alarms(storage.reposStore),
      onJobEnd: (repo) => this.#wake(repo),
    };
  }

  /** The CI of each repo that has work, as last read. */
  get states(): CiState[] {
    return [...this.#repos.values()].flatMap(({ ci }) => ci?.state ?? []);
  }

  /** `turning` is false if the main loop has not run for a minute. */
  get health(): { turning: boolean; reachesStorage: boolean; jobs: number } {
    const turning = this.#lastLoopAt !== undefined && this.#world.elapsed() - this.#lastLoopAt < 60_000;
    return { turning, reachesStorage: this.#reachesStorage, jobs: this.#context.slots.runningJobs };
  }

  /** Works until it is drained, or done. Throws only if the storage cannot be used at the start, or with `once`. */
  async run(): Promise<void> {
    const { storage, name, labels, concurrency, once, onEvent } = this.#options;
    const { lease, alarms } = this.#context;
    await lease.renew().catch((error: unknown) => {
      if (once || !hasCode(error, "unavailable")) throw error;
    });
    onEvent({ type: "runner_started", name, labels, concurrency, storage: storage.label });
    this.#spawn(lease.keepAlive(this.#stop.signal));
    try {
      if (once) await this.#wakeAll();
      else this.#spawn(this.#sweep.run((repo) => this.#wake(repo)));
      this.#spawn(this.#watchHints());
      this.#spawn(this.#repeat(ALARMS_MS, new WakeSignal(this.#world), () => alarms.poll()));
      while (!(await this.#isDone())) {
        this.#startDueWork();
        await this.#wakeSignal.wait(Math.min(LOOP_MS, this.#options.lease / 10));
      }
    } finally {
      this.#stop.abort();
      await Promise.all(this.#tasks);
    }
    const outage = [...this.#repos.values()].find(({ failure }) => isOutage(failure?.error));
    if (once && outage) throw outage.failure?.error;
    const obstacle = once && this.#context.slots.obstacle;
    if (obstacle) throw new TrunksError("storage_failed", `jobs are left for another runner, since ${obstacle}.`);
  }

  /** One iteration of the main loop. It starts what is due and waits for none of it. */
  #startDueWork(): void {
    const { options, lease, heartbeats, slots, alarms } = this.#context;
    this.#lastLoopAt = this.#world.elapsed();
    lease.check();
    if (options.cancel?.aborted) slots.haltAll();
    for (const name of alarms.takeDue(this.#world.now())) this.#wake(name);

    const repos = [...this.#repos.values()];
    const withFreeSlot = new Set(slots.next());
    for (const repo of repos.filter(({ isProcessing }) => !isProcessing)) {
      const hasLostJob = repo.claimsOfOtherRunners().some((claim) => heartbeats.isLost(claim));
      if (hasLostJob || withFreeSlot.has(repo.name)) repo.wake();
    }
    this.#spawn(heartbeats.watch(repos.flatMap((repo) => repo.claimsOfOtherRunners())));

    const due = repos.filter(({ isDue }) => isDue);
    const room = REPOS_AT_ONCE - repos.filter(({ isProcessing }) => isProcessing).length;
    // A repo in which we hold a job is exempt from the limit, so that a result never waits behind other repos.
    for (const [index, repo] of due.entries()) if (index < room || repo.holdsJobs) this.#spawn(this.#process(repo));
    this.#closeIdleRepos(repos);
  }

  #closeIdleRepos(repos: RepoPoller[]): void {
    const idle = repos.filter(({ idleSince }) => idleSince !== undefined);
    for (const [index, { name, idleSince = 0 }] of idle.reverse().entries()) {
      if (index >= IDLE_REPOS_KEPT || this.#world.elapsed() - idleSince > IDLE_REPO_MS) this.#repos.delete(name);
    }
  }

  async #process(repo: RepoPoller): Promise<void> {
    this.#repos.delete(repo.name);
    this.#repos.set(repo.name, repo);
    await repo.process();
    if (repo.ci && !repo.failure) {
      this.#sweep.note(repo.ci);
      if (isPruneDue(repo.ci.state, this.#world.now())) this.#spawn(this.#prune(repo.ci));
    }
    this.#wakeSignal.wake();
  }

  async #prune(ci: Ci): Promise<void> {
    if (this.#pruning || this.#options.ephemeral || this.#context.slots.isClosed) return;
    this.#pruning = true;
    await new Warner(this.#options, ci.trunk.name).attempt(() => prune(ci, { onlyIfDue: true }));
    this.#pruning = false;
  }

  async #isDone(): Promise<boolean> {
    const { options, slots } = this.#context;
    const repos = [...this.#repos.values()];
    if (slots.runningJobs > 0) return false;
    if (slots.isClosed) return !repos.some(({ delaysExit }) => delaysExit);
    if (!options.once || this.#hasWork()) return false;
    // One of our jobs may have pushed, so look for hints once more.
    await this.#poll().catch(() => {});
    return !this.#hasWork();
  }

  #hasWork(): boolean {
    const { slots, heartbeats } = this.#context;
    const needsPass = (repo: RepoPoller): boolean => {
      const { failure } = repo;
      if (failure) return repo.delaysExit || (isOutage(failure.error) && failure.count < ONCE_TRIES);
      // Stay until each other runner that holds a job is seen to be alive. If it is dead, its job is ours to run.
      const mayBeLost = (claim: JobClaim): boolean => !heartbeats.isAlive(claim) || heartbeats.isLost(claim);
      return repo.delaysExit || repo.isDue || repo.claimsOfOtherRunners().some(mayBeLost);
    };
    return slots.runningJobs > 0 || slots.next().length > 0 || [...this.#repos.values()].some(needsPass);
  }

  #wake(name: string): void {
    if (this.#options.repos?.includes(name) === false) return;
    const repo = this.#repos.get(name) ?? new RepoPoller(name, this.#context);
    this.#repos.set(name, repo);
    repo.wake();
    this.#wakeSignal.wake();
  }

  /** Repos with a hint go first, so that a runner started for one job does not read a thousand idle repos before it. */
  async #wakeAll(): Promise<void> {
    const { storage, repos } = this.#options;
    const [names] = await Promise.all([repos ?? storage.repos(), this.#poll().catch(() => {})]);
    for (const name of names) this.#wake(name);
  }

  async #watchHints(): Promise<void> {
    const wakeSignal = new WakeSignal(this.#world);
    const unwatch = await this.#options.storage.reposStore
      .watch?.(HINTS, () => wakeSignal.wake())
      .catch(() => undefined);
    await this.#repeat(POLL_MS, wakeSignal, () => this.#poll().then(() => this.#context.hints.trim()));
    await unwatch?.().catch(() => {});
  }

  /** Wakes the repos whose hints have changed. One poll runs at a time, so an older listing never replaces a newer. */
  #poll(): Promise<void> {
    return this.#pollMutex(async () => {
      const { hinted, cleared } = await this.#context.hints.poll().catch((error: unknown) => {
        this.#reachesStorage = false;
        throw error;
      });
      this.#reachesStorage = true;
      const busy = cleared.filter((name) => this.#repos.get(name)?.ci?.state.runs.length);
      for (const name of [...hinted, ...busy]) this.#wake(name);
    });
  }

  async #repeat(interval: number, wakeSignal: WakeSignal, work: () => Promise<void>): Promise<void> {
    const warner = new Warner(this.#options);
    const { signal } = this.#stop;
    signal.addEventListener("abort", () => wakeSignal.wake());
    while (!signal.aborted) {
      await warner.attempt(work);
      await wakeSignal.wait(interval);
    }
  }

  #spawn(task: Promise<void>): void {
    this.#tasks.add(task);
    void task.finally(() => this.#tasks.delete(task));
  }
}
