import { backoffDelay } from "../backoff.ts";
import type { World } from "../world.ts";
import { isFailure, type RefReport } from "./report.ts";

const RETRY_BACKOFF = { first: 30_000, max: 3_600_000 };

interface Outcome {
  facts: string;
  failures: number;
  at: number;
}

/** Spares GitHub's rate limit: work is done again only when its facts have changed, or it failed some while ago. */
export class Settled {
  readonly #world: World;
  readonly #outcomes = new Map<string, Outcome>();

  constructor(world: World) {
    this.#world = world;
  }

  /** `facts` is asked again afterwards, as the work may change them. */
  async unless(
    key: string,
    facts: () => unknown,
    work: () => Promise<RefReport[]>,
    tell: (report: RefReport) => void,
  ): Promise<void> {
    const last = this.#outcomes.get(key);
    const same = last?.facts === JSON.stringify(facts()) ? last : undefined;
    if (same && !this.#isDue(same)) return;
    const reports = await work();
    const failures = reports.some(isFailure) ? (same?.failures ?? 0) + 1 : 0;
    this.#outcomes.set(key, { facts: JSON.stringify(facts()), failures, at: this.#world.elapsed() });
    for (const report of reports) tell(report);
  }

  keepOnly(keys: readonly string[]): void {
    const kept = new Set(keys);
    for (const key of this.#outcomes.keys()) if (!kept.has(key)) this.#outcomes.delete(key);
  }

  #isDue({ failures, at }: Outcome): boolean {
    return failures > 0 && this.#world.elapsed() - at >= backoffDelay(RETRY_BACKOFF, failures - 1);
  }
}
