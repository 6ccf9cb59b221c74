import { backoffDelay } from "../backoff.ts";
import { hasCode } from "../errors.ts";
import type { World } from "../world.ts";
import type { Mirror } from "./mirror.ts";
import type { MirrorReport } from "./report.ts";

const TRUNK_POLL_MS = 1000;
const MAX_PAUSE_MS = 60_000;

export interface Watching {
  world: World;
  /** How often to look at GitHub while the trunk is quiet. */
  intervalMs: number;
  signal: AbortSignal;
  /** Called for each round that had something to say. */
  onReport(report: MirrorReport): void;
  onError(error: unknown): void;
}

/** Mirrors as pushes arrive and runs end, until the signal fires. It rides out any trouble but a bad first round. */
export async function watchMirror(
  mirror: Mirror,
  { world, intervalMs, signal, onReport, onError }: Watching,
): Promise<void> {
  let last: { version: string; at: number } | undefined;
  for (
    let failures = 0;
    !signal.aborted;
    await world.sleep(backoffDelay({ first: TRUNK_POLL_MS, max: MAX_PAUSE_MS }, failures), signal)
  ) {
    try {
      const version = await mirror.version();
      if (version === last?.version && world.elapsed() - last.at < intervalMs) continue;
      const report = await mirror.sync();
      [last, failures] = [{ version, at: world.elapsed() }, 0];
      if (report.refs.length > 0) onReport(report);
    } catch (error) {
      if (!last && !hasCode(error, "unavailable")) throw error;
      failures++;
      if (!signal.aborted) onError(error);
    }
  }
}
