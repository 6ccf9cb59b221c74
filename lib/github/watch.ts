import { backoffDelay } from "../backoff.ts";
import { hasCode } from "../errors.ts";
import type { World } from "../world.ts";
import type { GitHubMirror } from "./mirror.ts";
import type { MirrorReport } from "./report.ts";

/** The trunk is polled every second, and less often after failures. */
const POLL_BACKOFF = { first: 1000, max: 60_000 };

interface WatchMirrorOptions {
  world: World;
  /** How often to look at GitHub while the trunk is quiet. */
  intervalMs: number;
  signal: AbortSignal;
  /** Called after each sync that reported on at least one ref. */
  onReport(report: MirrorReport): void;
  onError(error: unknown): void;
}

/**
 * Mirrors as pushes arrive and runs end, until the signal fires. Every error is retried, with one exception:
 * until a sync has succeeded, an error other than an outage is thrown, since it points to a wrong setting.
 */
export async function watchMirror(mirror: GitHubMirror, options: WatchMirrorOptions): Promise<void> {
  const { world, intervalMs, signal, onReport, onError } = options;
  let last: { version: string; at: number } | undefined;
  for (let failures = 0; !signal.aborted; await world.sleep(backoffDelay(POLL_BACKOFF, failures), signal)) {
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
