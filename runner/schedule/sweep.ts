import { Ci, PULLS, RUNS } from "../../lib/ci/ci.ts";
import { nextPrune } from "../../lib/ci/prune.ts";
import { hasPendingPullEvents } from "../../lib/ci/pull-events.ts";
import { removeDeadRunners } from "../../lib/ci/runners.ts";
import { readEntryHash } from "../../lib/journal/entry.ts";
import { scope } from "../../lib/store/scope.ts";
import type { Store } from "../../lib/store/store.ts";
import { mirrorsLeftBehind, Storage, TrunkRepo } from "../../lib/trunk/index.ts";
import type { SchedulerOptions } from "./contract.ts";
import { isOutage, Warner } from "./faults.ts";
import { nextAlarm } from "./ticks.ts";

/** With one poll a second and the heartbeat, this keeps an idle runner under two requests a second. */
const REQUEST_MS = 1500;
/** About how many requests one pass over a repo costs. */
const PASS_REQUESTS = 30;
const SHORTEST_ROUND_MS = 60_000;
/** With no more repos than this, a runner processes them all when it starts. */
const FEW_REPOS = 16;

/** Where an idle repo's journals ended. `until` is when its next scheduled run or prune is due. */
interface IdleRepo {
  trunkId: string;
  number: number;
  hash: string | null;
  ciNumber: number;
  pullsNumber: number;
  until: number;
}

/** Checks every repo in turn, at a limited request rate, to find work whose hint was lost. */
export class Sweep {
  readonly #options: SchedulerOptions;
  readonly #stop: AbortSignal;
  readonly #paced: Storage;
  readonly #idleRepos = new Map<string, IdleRepo>();
  #nextRequest: number | undefined;

  constructor(options: SchedulerOptions, stop: AbortSignal) {
    const { profile, root, reposStore, world } = options.storage;
    this.#options = options;
    this.#stop = stop;
    const paced: Store = {
      ...scope(reposStore, ""),
      url: reposStore.url,
      read: (key, how) => this.#wait(1).then(() => reposStore.read(key, how)),
      list: (prefix, how) => this.#wait(1).then(() => reposStore.list(prefix, how)),
    };
    this.#paced = new Storage({ profile, root, reposStore: paced, mirrors: mirrorsLeftBehind, world, cached: false });
  }

  /** Remembers a repo that has just been read, so that its next check costs four requests. True if it is idle. */
  note(ci: Ci): boolean {
    const { trunk, trunkId, journal, pulls, state, world } = ci;
    const { number, hash } = trunk.journal.head;
    const until = Math.min(...[nextAlarm(state, world.now()), nextPrune(state)].filter((time) => time !== undefined));
    const hasWork = state.runs.length > 0 || state.cursor.entry !== number + 1 || hasPendingPullEvents(ci);
    const isIdle = !hasWork && until > world.now();
    const numbers = { number, ciNumber: journal.head.number, pullsNumber: pulls.head.number };
    if (isIdle) this.#idleRepos.set(trunk.name, { trunkId, hash, ...numbers, until });
    else this.#idleRepos.delete(trunk.name);
    return isIdle;
  }

  async run(wake: (repo: string) => void): Promise<void> {
    const { storage, repos } = this.#options;
    const warner = new Warner(this.#options);
    for (let first = true; !this.#stop.aborted; first = false) {
      const start = storage.world.elapsed();
      try {
        const names = repos ?? (await (first ? storage : this.#paced).repos());
        if (first && names.length <= FEW_REPOS) for (const name of names) wake(name);
        else await this.#round(names, wake);
        await removeDeadRunners(this.#paced);
      } catch (error) {
        if (!this.#stop.aborted) warner.warn(error);
      }
      await storage.world.sleep(Math.max(start + SHORTEST_ROUND_MS - storage.world.elapsed(), 0), this.#stop);
    }
  }

  async #round(names: string[], wake: (repo: string) => void): Promise<void> {
    const present = new Set(names);
    for (const name of this.#idleRepos.keys()) if (!present.has(name)) this.#idleRepos.delete(name);
    // Each runner starts at a random repo, so that several runners cover them all sooner than one.
    const turn = Math.floor(this.#paced.world.random() * names.length);
    for (const name of [...names.slice(turn), ...names.slice(0, turn)]) {
      // A repo that cannot be read is woken, so that its pass reports the error. An outage wakes nothing.
      const isIdle = await this.#isIdle(name).catch((error: unknown) => isOutage(error));
      if (this.#stop.aborted) return;
      if (isIdle) continue;
      wake(name);
      await this.#wait(PASS_REQUESTS);
    }
  }

  async #isIdle(name: string): Promise<boolean> {
    const trunk = new TrunkRepo(this.#paced, name);
    const idle = this.#idleRepos.get(name);
    if (!idle) {
      if ((await trunk.refresh()).status !== "live") return true;
      const ci = new Ci(trunk);
      // A repo with crons is woken, since only a full pass writes an alarm that is missing.
      if ((await ci.refresh()).schedules.length > 0) return false;
      await ci.pulls.refresh();
      return this.note(ci);
    }
    return (
      idle.until > this.#paced.world.now() &&
      (await readEntryHash(trunk.store, idle.number)) === idle.hash &&
      (await readEntryHash(trunk.store, idle.number + 1)) === undefined &&
      (await readEntryHash(scope(this.#paced.ci(name), RUNS + idle.trunkId), idle.ciNumber + 1)) === undefined &&
      (await readEntryHash(scope(this.#paced.ci(name), PULLS + idle.trunkId), idle.pullsNumber + 1)) === undefined
    );
  }

  /** The rate limit: reserves time for this many requests, and waits until the first may be sent. */
  async #wait(requests: number): Promise<void> {
    const { world } = this.#paced;
    const turn = Math.max(this.#nextRequest ?? world.elapsed(), world.elapsed());
    this.#nextRequest = turn + requests * REQUEST_MS;
    await world.sleep(Math.max(turn - world.elapsed(), 0), this.#stop);
    this.#stop.throwIfAborted();
  }
}
