import { entryKey, entryNumber } from "../journal/entry.ts";
import { folderOf } from "../store/keys.ts";
import { listKeys } from "../store/operations.ts";
import type { TrunkRepo } from "./trunk.ts";

export const DAY_MS = 24 * 60 * 60 * 1000;

export interface EntryTime {
  number: number;
  /** By the store's clock. The `time` inside an entry is by its writer's, which may be wrong by any amount. */
  storedAt: number;
}

/** When each entry from `last` down was stored, newest first. One request gives up to a thousand. */
export async function* entryTimesBackwards(
  { store, journal }: TrunkRepo,
  last: number = journal.head.number,
): AsyncGenerator<EntryTime> {
  for (let end = last; end >= 0; ) {
    const folder = folderOf(entryKey(end));
    const times: EntryTime[] = [];
    for await (const { key, modified } of listKeys(store, folder)) {
      const number = entryNumber(key);
      if (number !== undefined && number <= end) times.push({ number, storedAt: modified.getTime() });
    }
    yield* times.reverse();
    end = (entryNumber(`${folder}000`) ?? 0) - 1;
  }
}

/** When an entry was stored, by the store's clock. Infinite, and so never old, if it is not listed. */
export async function entryStoredAt(trunk: TrunkRepo, number: number): Promise<number> {
  for await (const time of entryTimesBackwards(trunk, number)) if (time.number === number) return time.storedAt;
  return Number.POSITIVE_INFINITY;
}
