import { recordLabels } from "../../lib/ci/known-labels.ts";
import { type Heartbeat, IDLE_BEAT_MS, RUNNERS, writeHeartbeat } from "../../lib/ci/runners.ts";
import type { World } from "../../lib/world.ts";
import { Bell } from "./bell.ts";
import type { SchedulerOptions } from "./contract.ts";
import { Warner } from "./faults.ts";

/** A runner gives its jobs up after this part of the lease, so that they have stopped before others take them. */
const OWN_SHARE = 0.75;
const BUSY_BEAT_MS = 5000;

export interface Hold {
  /** On the monotonic clock, from before the claim was sent. */
  since: number;
  job: Heartbeat["jobs"][number];
  onLapse(): void;
}

/** This runner's proof of life. */
export class Lease {
  readonly runner: string;
  readonly #options: SchedulerOptions;
  readonly #world: World;
  readonly #bell: Bell;
  readonly #holds = new Set<Hold>();
  readonly #startedAt: number;
  #beats = 0;
  #triedAt = Number.NEGATIVE_INFINITY;
  #renewedAt = Number.NEGATIVE_INFINITY;
  #toldOfJobs = false;
  #hasRecordedLabels = false;

  constructor(options: SchedulerOptions) {
    this.#options = options;
    this.#world = options.storage.world;
    this.#bell = new Bell(this.#world);
    this.#startedAt = this.#world.now();
    this.runner = this.#world.id();
  }

  /** Keeps a claim alive until the returned function is called. */
  hold(hold: Hold): () => void {
    this.#holds.add(hold);
    this.#bell.ring();
    return () => void this.#holds.delete(hold);
  }

  /** Tells each hold whose time has run out. */
  check(): void {
    const oldest = this.#world.elapsed() - this.#options.lease * OWN_SHARE;
    for (const { since, onLapse } of this.#holds) if (Math.max(since, this.#renewedAt) < oldest) onLapse();
  }

  async renew(): Promise<void> {
    const { storage, name, labels, repos = null, concurrency, drain } = this.#options;
    const jobs = [...this.#holds].map(({ job }) => job);
    const own = { id: this.runner, name, labels, repos, concurrency, startedAt: this.#startedAt };
    const now = { beat: ++this.#beats, time: this.#world.now(), draining: drain?.aborted ?? false, jobs };
    const sentAt = this.#world.elapsed();
    this.#triedAt = sentAt;
    await writeHeartbeat(storage.shelf, { ...own, ...now });
    // A renewal that comes too late, as after a freeze, must not hide the gap before it.
    this.check();
    this.#renewedAt = sentAt;
    this.#toldOfJobs = jobs.length > 0;
    if (!this.#hasRecordedLabels) await recordLabels(storage, labels);
    this.#hasRecordedLabels = true;
  }

  /** Renews until the signal fires, and then removes the heartbeat. */
  async keep(stop: AbortSignal): Promise<void> {
    const warner = new Warner(this.#options);
    stop.addEventListener("abort", () => this.#bell.ring());
    while (!stop.aborted) {
      const isBusy = this.#holds.size > 0 || this.#toldOfJobs || this.#renewedAt < this.#triedAt;
      const interval = isBusy ? Math.min(this.#options.lease / 6, BUSY_BEAT_MS) : IDLE_BEAT_MS;
      const left = this.#triedAt + interval - this.#world.elapsed();
      await (left > 0 ? this.#bell.wait(Math.ceil(left)) : warner.attempt(() => this.renew()));
    }
    await warner.attempt(() => this.#options.storage.shelf.delete(RUNNERS + this.runner));
  }
}
