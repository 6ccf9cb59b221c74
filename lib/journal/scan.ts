import { mapConcurrently } from "../concurrently.ts";
import { listKeys } from "../store/operations.ts";
import type { Store } from "../store/store.ts";
import { entryNumber, type JournalEntry, readIntactEntry } from "./entry.ts";
import type { Machine } from "./machine.ts";

const BATCH = 16;

/** The numbers of the entries that are stored, in order. */
export async function listEntryNumbers(store: Store): Promise<number[]> {
  const numbers: number[] = [];
  for await (const { key } of listKeys(store, "journal/")) {
    const number = entryNumber(key);
    if (number !== undefined) numbers.push(number);
  }
  return numbers.sort((a, b) => a - b);
}

/** Yields the intact entries in the order given. It skips damaged ones, so use it only for checks and repairs. */
export async function* scanEntries<Transaction>(
  store: Store,
  machine: Machine<unknown, Transaction>,
  numbers: readonly number[],
): AsyncGenerator<JournalEntry<Transaction>> {
  for (let first = 0; first < numbers.length; first += BATCH) {
    const batch = numbers.slice(first, first + BATCH);
    for (const entry of await mapConcurrently(batch, BATCH, (number) => readIntactEntry(store, machine, number))) {
      if (entry) yield entry;
    }
  }
}
