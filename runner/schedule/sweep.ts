import { Ci, PULLS, RUNS } from "../../lib/ci/ci.ts";
import { nextPrune } from "../../lib/ci/prune.ts";
import { hasPendingPullEvents } from "../../lib/ci/pull-events.ts";
import { removeDeadRunners } from "../../lib/ci/runners.ts";
import { readEntryHash } from "../../lib/journal/entry.ts";
import { scope } from "../../lib/store/scope.ts";
import type { Store } from "../../lib/store/store.ts";
import { mirrorsLeftBehind } from "../../lib/trunk/mirrors/access.ts";
import { Storage } from "../../lib/trunk/storage.ts";
import type { SchedulerOptions } from "./contract.ts";
import { isOutage, Warner } from "./faults.ts";
import { nextAlarm } from "./ticks.ts";

/** With one poll a second and the heartbeat, this keeps an idle runner under two requests a second. */
const REQUEST_MS = 1500;
/** About what a runner's visit to a repo costs. */
const VISIT_REQUESTS = 30;
const SHORTEST_ROUND_MS = 60_000;
/** With no more repos than this, a runner visits them all as it starts. */
const FEW_REPOS = 16;

/** Where a repo's journals ended when it had nothing to do, and when it next will by itself. */
interface Rest {
  trunkId: string;
  number: number;
  hash: string | null;
  ciNumber: number;
  pullsNumber: number;
  until: number;
}

/** Goes slowly round all repos, for work whose hint was lost. */
export class Sweep {
  readonly #options: SchedulerOptions;
  readonly #stop: AbortSignal;
  readonly #paced: Storage;
  readonly #rests = new Map<string, Rest>();
  #nextRequest = Number.NEGATIVE_INFINITY;

  constructor(options: SchedulerOptions, stop: AbortSignal) {
    const { profile, root, shelf, world } = options.storage;
    this.#options = options;
    this.#stop = stop;
    const paced: Store = {
      ...scope(shelf, ""),
      url: shelf.url,
      read: (key, how) => this.#wait(1).then(() => shelf.read(key, how)),
      list: (prefix, how) => this.#wait(1).then(() => shelf.list(prefix, how)),
    };
    this.#paced = new Storage({ profile, root, shelf: paced, mirrors: mirrorsLeftBehind, world, cached: false });
  }

  /** Remembers a repo that has just been read, so that the next look at it costs four requests. */
  note(ci: Ci): boolean {
    const { trunk, trunkId, journal, pulls, state, world } = ci;
    const { number, hash } = trunk.journal.head;
    const until = Math.min(nextAlarm(state, world.now()), nextPrune(state));
    const hasWork = state.runs.length > 0 || state.cursor.entry !== number + 1 || hasPendingPullEvents(ci);
    const rests = !hasWork && until > world.now();
    const numbers = { number, ciNumber: journal.head.number, pullsNumber: pulls.head.number };
    if (rests) this.#rests.set(trunk.name, { trunkId, hash, ...numbers, until });
    else this.#rests.delete(trunk.name);
    return rests;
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
    for (const name of this.#rests.keys()) if (!present.has(name)) this.#rests.delete(name);
    // Each runner starts elsewhere, so that a fleet gets round sooner than one runner.
    const turn = Math.floor(this.#paced.world.random() * names.length);
    for (const name of [...names.slice(turn), ...names.slice(0, turn)]) {
      // What is wrong with a repo is for the visit to tell.
      const rests = await this.#isResting(name).catch((error: unknown) => isOutage(error));
      if (this.#stop.aborted) return;
      if (rests) continue;
      wake(name);
      await this.#wait(VISIT_REQUESTS);
    }
  }

  async #isResting(name: string): Promise<boolean> {
    const trunk = this.#paced.trunk(name);
    const rest = this.#rests.get(name);
    if (!rest) {
      if ((await trunk.refresh()).status !== "live") return true;
      const ci = new Ci(trunk);
      // Only a visit makes sure of an alarm.
      if ((await ci.refresh()).schedules.length > 0) return false;
      await ci.pulls.refresh();
      return this.note(ci);
    }
    return (
      rest.until > this.#paced.world.now() &&
      (await readEntryHash(trunk.store, rest.number)) === rest.hash &&
      (await readEntryHash(trunk.store, rest.number + 1)) === undefined &&
      (await readEntryHash(scope(this.#paced.ci(name), RUNS + rest.trunkId), rest.ciNumber + 1)) === undefined &&
      (await readEntryHash(scope(this.#paced.ci(name), PULLS + rest.trunkId), rest.pullsNumber + 1)) === undefined
    );
  }

  /** Waits for the turn of the first of these requests. */
  async #wait(requests: number): Promise<void> {
    const { world } = this.#paced;
    const turn = Math.max(this.#nextRequest, world.elapsed());
    this.#nextRequest = turn + requests * REQUEST_MS;
    await world.sleep(Math.max(turn - world.elapsed(), 0), this.#stop);
    this.#stop.throwIfAborted();
  }
}
