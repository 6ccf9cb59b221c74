import { mapConcurrently } from "../../concurrently.ts";
import { entryTimesBackwards } from "../entry-times.ts";
import type { Transaction } from "../transaction.ts";
import type { TrunkRepo } from "../trunk.ts";
import type { Writer } from "../writer.ts";

/** How long a retired segment stays, so that a clone that is reading it need not start again. */
export const GRACE_MS = 60 * 60 * 1000;

export interface SweepOptions {
  limit?: number;
  /** By the store's clock. Default: the time at which the newest entry was stored. */
  now?: number;
}

/** Deletes, from every copy, segments that were retired at least `graceMs` ago. Gives their ids, to be forgotten. */
export async function sweep(writer: Writer, graceMs: number, { limit, now }: SweepOptions = {}): Promise<string[]> {
  const ids = (await pastGrace(writer.trunk, graceMs, now)).slice(0, limit);
  // Another writer may have retired them without updating the mirrors yet, where they would still be live.
  if (ids.length > 0) await writer.updateMirrors();
  await mapConcurrently(ids, 16, (id) => writer.erase(id));
  return ids;
}

/**
 * The times in `retired` are by the writers' clocks, so only its order is used: the newest entry that retired something
 * and is old enough by the store's clock marks the end of those that are due.
 */
async function pastGrace(trunk: TrunkRepo, graceMs: number, now: number | undefined): Promise<string[]> {
  const retired = [...trunk.state.retired.keys()];
  if (graceMs === 0 || retired.length === 0) return retired;
  for await (const { transactions } of trunk.journal.entriesBackwards(await lastOlderThan(trunk, graceMs, now))) {
    const ids = new Set(transactions.flatMap(segmentsRetiredBy));
    if (ids.size > 0) return retired.slice(0, retired.findLastIndex((id) => ids.has(id)) + 1);
  }
  return [];
}

/** The number of the newest entry that has this age, or -1. */
async function lastOlderThan(trunk: TrunkRepo, ageMs: number, now: number | undefined): Promise<number> {
  let end = now;
  for await (const { number, storedAt } of entryTimesBackwards(trunk)) {
    end ??= storedAt;
    if (end - storedAt >= ageMs) return number;
  }
  return -1;
}

function segmentsRetiredBy(transaction: Transaction): string[] {
  if (transaction.type === "merge") return transaction.dropped;
  return transaction.type === "collect" ? [...transaction.dropped, ...transaction.orphans] : [];
}
