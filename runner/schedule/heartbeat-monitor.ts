import type { JobClaim } from "../../lib/ci/run.ts";
import { readHeartbeat } from "../../lib/ci/runners.ts";
import type { SchedulerOptions } from "./contract.ts";

interface Watch {
  claim: JobClaim;
  /** The heartbeat's counter as last read, and when that read ended. */
  seen?: { beat: number | undefined; at: number };
  silence: number;
  hasBeaten: boolean;
  nextReadAt: number;
}

/** Finds lost jobs by timing how long other runners' heartbeats stay unchanged. It uses only our own monotonic clock. */
export class HeartbeatMonitor {
  readonly #options: SchedulerOptions;
  readonly #reading = new Set<string>();
  #watches = new Map<string, Watch>();

  constructor(options: SchedulerOptions) {
    this.#options = options;
  }

  isLost({ id, lease }: JobClaim): boolean {
    return (this.#watches.get(id)?.silence ?? 0) >= lease;
  }

  isAlive({ id }: JobClaim): boolean {
    return this.#watches.get(id)?.hasBeaten ?? false;
  }

  /** Watches these claims and no others, and reads the heartbeats that are due. Never throws. */
  async watch(claims: JobClaim[]): Promise<void> {
    const now = this.#options.storage.world.elapsed();
    const fresh = (claim: JobClaim): Watch => ({ claim, silence: 0, hasBeaten: false, nextReadAt: now });
    this.#watches = new Map(claims.map((claim) => [claim.id, this.#watches.get(claim.id) ?? fresh(claim)]));
    const watches = [...this.#watches.values()];
    const due = new Set(watches.filter(({ nextReadAt }) => nextReadAt <= now).map(({ claim }) => claim.runner));
    const heldBy = (runner: string): Watch[] => watches.filter(({ claim }) => claim.runner === runner);
    await Promise.all([...due].map((runner) => this.#reading.has(runner) || this.#read(runner, heldBy(runner))));
  }

  async #read(runner: string, watches: Watch[]): Promise<void> {
    const { storage, once } = this.#options;
    this.#reading.add(runner);
    const start = storage.world.elapsed();
    const read = await readHeartbeat(storage.reposStore, runner).then(
      (heartbeat) => ({ beat: heartbeat?.beat, at: storage.world.elapsed() }),
      () => undefined,
    );
    this.#reading.delete(runner);
    for (const watch of watches) {
      const { seen, claim } = watch;
      // Silence counts only between two reads that succeeded, so an outage loses no job. One gap counts for at most
      // half a lease, since this process may have been suspended.
      const isSilent = read && seen && read.beat === seen.beat;
      watch.silence = isSilent ? watch.silence + Math.min(start - seen.at, claim.lease / 2) : 0;
      watch.hasBeaten ||= read !== undefined && seen !== undefined && !isSilent;
      watch.seen = read;
      const pause = Math.min(claim.lease / 4, once ? 1000 : claim.lease, claim.lease - watch.silence);
      watch.nextReadAt = storage.world.elapsed() + (pause > 0 ? pause : claim.lease / 4);
    }
  }
}
