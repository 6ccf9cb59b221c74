import { recordLabels } from "../../lib/ci/known-labels.ts";
import { type Heartbeat, IDLE_BEAT_MS, RUNNERS, readHeartbeat, writeHeartbeat } from "../../lib/ci/runners.ts";
import { hasCode, messageOf, TrunksError } from "../../lib/errors.ts";
import type { World } from "../../lib/world.ts";
import type { SchedulerOptions } from "./contract.ts";
import { Warner } from "./faults.ts";
import { WakeSignal } from "./wake-signal.ts";

/** A runner gives its jobs up after this part of the lease, so that they have stopped before others take them. */
const OWN_SHARE = 0.75;
const BUSY_BEAT_MS = 5000;

interface Hold {
  /** On the monotonic clock, from before the claim was sent. */
  since: number;
  job: Heartbeat["jobs"][number];
  onLapse(): void;
}

/** Writes this runner's heartbeat, which keeps its claims valid, and stops its jobs if that fails for too long. */
export class RunnerLease {
  readonly runner: string;
  readonly #options: SchedulerOptions;
  readonly #world: World;
  readonly #wakeSignal: WakeSignal;
  readonly #holds = new Set<Hold>();
  readonly #startedAt: number;
  #beats = 0;
  #triedAt: number | undefined;
  #renewedAt: number | undefined;
  #lastBeatHadJobs = false;
  #hasOverwritten = false;
  /** What the last renewal failed with. */
  #failure: unknown;
  #hasRecordedLabels = false;

  constructor(options: SchedulerOptions) {
    this.#options = options;
    this.#world = options.storage.world;
    this.#wakeSignal = new WakeSignal(this.#world);
    this.#startedAt = this.#world.now();
    this.runner = this.#world.id();
  }

  get isFailing(): boolean {
    return this.#failure !== undefined;
  }

  /** False while the storage refuses heartbeats, or is not yet known to take them. A claim would then be lost. */
  get canBeKept(): boolean {
    return this.#hasOverwritten && (!this.isFailing || hasCode(this.#failure, "unavailable"));
  }

  /** Keeps a claim alive until the returned function is called. */
  hold(hold: Hold): () => void {
    this.#holds.add(hold);
    this.#wakeSignal.wake();
    return () => void this.#holds.delete(hold);
  }

  /** Calls `onLapse` for each claim that no heartbeat has renewed in time. */
  check(): void {
    const oldest = this.#world.elapsed() - this.#options.lease * OWN_SHARE;
    for (const { since, onLapse } of this.#holds) if (Math.max(since, this.#renewedAt ?? since) < oldest) onLapse();
  }

  /** Writes the heartbeat. The first renewal also tests that the storage lets it be overwritten. */
  async renew(): Promise<void> {
    try {
      await (this.#hasOverwritten ? this.#beat() : this.#requireOverwrites());
      this.#failure = undefined;
    } catch (error) {
      this.#failure = error;
      throw error;
    }
  }

  /** Where a key can be written only once, others would take a live runner for dead and start its jobs again. */
  async #requireOverwrites(): Promise<void> {
    const { storage } = this.#options;
    const refused = (reason: string): TrunksError => {
      const harm = "A runner must rewrite its heartbeat, or its jobs would be started again by others.";
      const remedy = "Lift the bucket's lock or retention policy, and use versioning to protect it instead.";
      return new TrunksError(
        "unsupported",
        `${storage.label} does not let a key be overwritten: ${reason}\n${harm} ${remedy}`,
      );
    };
    if (this.#renewedAt === undefined) await this.#beat();
    const before = this.#beats;
    await this.#beat().catch((error: unknown) => {
      throw hasCode(error, "unavailable") ? error : refused(messageOf(error));
    });
    const stored = await readHeartbeat(storage.reposStore, this.runner);
    if (stored && stored.beat <= before) throw refused("it took a write and kept the old content.");
    this.#hasOverwritten = true;
  }

  async #beat(): Promise<void> {
    const { storage, name, labels, repos = null, concurrency, drain } = this.#options;
    const jobs = [...this.#holds].map(({ job }) => job);
    const own = { id: this.runner, name, labels, repos, concurrency, startedAt: this.#startedAt };
    const now = { beat: ++this.#beats, time: this.#world.now(), draining: drain?.aborted ?? false, jobs };
    const sentAt = this.#world.elapsed();
    this.#triedAt = sentAt;
    await writeHeartbeat(storage.reposStore, { ...own, ...now });
    // A renewal that comes too late, as after the process was suspended, must not hide the gap before it.
    this.check();
    this.#renewedAt = sentAt;
    this.#lastBeatHadJobs = jobs.length > 0;
    if (!this.#hasRecordedLabels) await recordLabels(storage, labels);
    this.#hasRecordedLabels = true;
  }

  /** Renews until the signal fires, and then removes the heartbeat. */
  async keepAlive(stop: AbortSignal): Promise<void> {
    const warner = new Warner(this.#options);
    stop.addEventListener("abort", () => this.#wakeSignal.wake());
    while (!stop.aborted) {
      const isBusy = this.#holds.size > 0 || this.#lastBeatHadJobs || this.isFailing;
      const interval = isBusy ? Math.min(this.#options.lease / 6, BUSY_BEAT_MS) : IDLE_BEAT_MS;
      const left = this.#triedAt === undefined ? 0 : this.#triedAt + interval - this.#world.elapsed();
      await (left > 0 ? this.#wakeSignal.wait(Math.ceil(left)) : warner.attempt(() => this.renew()));
    }
    await warner.attempt(() => this.#options.storage.reposStore.delete(RUNNERS + this.runner));
  }
}
