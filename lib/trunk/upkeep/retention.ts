import { DAY_MS, type EntryTime, entryTimesBackwards } from "../entry-times.ts";
import type { Trunk } from "../trunk.ts";

/**
 * Every value that a ref took or left in the last `days`, up to entry `last`. Only the store's clock is used: `now` is
 * by that clock, and defaults to the time at which entry `last` was stored.
 */
export async function retainedRoots(trunk: Trunk, last: number, days: number, now?: number): Promise<string[]> {
  if (days === 0) return [];
  const times: EntryTime[] = [];
  for await (const time of entryTimesBackwards(trunk, last)) times.push(time);
  const cutoff = (now ?? times[0]?.storedAt ?? 0) - days * DAY_MS;
  // A disk's clock is its machine's, and may have been set back. No entry is older than one that came before it.
  const first = times.findLast(({ storedAt }) => storedAt >= cutoff)?.number ?? last;
  const roots = new Set<string>();
  for await (const { transactions } of trunk.journal.entries(first, last)) {
    for (const transaction of transactions) {
      for (const update of transaction.type === "push" ? transaction.updates : []) {
        for (const id of [update.old, update.new]) if (id) roots.add(id);
      }
    }
  }
  return [...roots];
}
