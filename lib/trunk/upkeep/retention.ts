import { DAY_MS, type EntryTime, entryTimesBackwards } from "../entry-times.ts";
import { refUpdatesIn } from "../transaction.ts";
import type { TrunkRepo } from "../trunk.ts";

/**
 * Every value that a ref took or left in the last `days`, up to entry `last`. Only the store's clock is used: `now` is
 * by that clock, and defaults to the time at which entry `last` was stored.
 */
export async function retainedRoots(trunk: TrunkRepo, last: number, days: number, now?: number): Promise<string[]> {
  if (days === 0) return [];
  const times: EntryTime[] = [];
  for await (const time of entryTimesBackwards(trunk, last)) times.push(time);
  const cutoff = (now ?? times[0]?.storedAt ?? 0) - days * DAY_MS;
  // A disk's clock may have been set back, so keep every entry from the first recent one on, whatever its own time.
  const first = times.findLast(({ storedAt }) => storedAt >= cutoff)?.number ?? last;
  const roots = new Set<string>();
  for await (const { transactions } of trunk.journal.entries(first, last)) {
    for (const update of refUpdatesIn(transactions)) {
      for (const id of [update.old, update.new]) if (id) roots.add(id);
    }
  }
  return [...roots];
}
