import { backoffDelay } from "../backoff.ts";
import type { World } from "../world.ts";
import { isFailure, type RefReport } from "./report.ts";

const RETRY_BACKOFF = { first: 30_000, max: 3_600_000 };

interface Outcome {
  inputs: string;
  failures: number;
  at: number;
}

/** Saves API requests: work is repeated only if its inputs have changed, or if it failed and its backoff has passed. */
export class SyncCache {
  readonly #world: World;
  readonly #outcomes = new Map<string, Outcome>();

  constructor(world: World) {
    this.#world = world;
  }

  /** `inputs` is called again after the work, which may have changed them. */
  async runIfNeeded(
    key: string,
    inputs: () => unknown,
    work: () => Promise<RefReport[]>,
    onReport: (report: RefReport) => void,
  ): Promise<void> {
    const last = this.#outcomes.get(key);
    const same = last?.inputs === JSON.stringify(inputs()) ? last : undefined;
    if (same && !this.#isDue(same)) return;
    const reports = await work();
    const failures = reports.some(isFailure) ? (same?.failures ?? 0) + 1 : 0;
    this.#outcomes.set(key, { inputs: JSON.stringify(inputs()), failures, at: this.#world.elapsed() });
    for (const report of reports) onReport(report);
  }

  keepOnly(keys: readonly string[]): void {
    const kept = new Set(keys);
    for (const key of this.#outcomes.keys()) if (!kept.has(key)) this.#outcomes.delete(key);
  }

  #isDue({ failures, at }: Outcome): boolean {
    return failures > 0 && this.#world.elapsed() - at >= backoffDelay(RETRY_BACKOFF, failures - 1);
  }
}
