import { mapConcurrently } from "../concurrently.ts";
import { hasCode } from "../errors.ts";
import type { Store } from "../store/store.ts";
import { type Gap, gapAt, readBaseline } from "./baseline.ts";
import { type JournalEntry, readEntry } from "./entry.ts";
import type { Machine } from "./machine.ts";

const READ_BATCH = 16;

/**
 * The entries `from` to `to`, both included, counting by `step`. Those that a repair has given up are left out, except
 * for the placeholder at the start of each gap, which holds no transactions. Any other loss is damage.
 */
export async function* readRange<Transaction>(
  store: Store,
  machine: Machine<unknown, Transaction>,
  { from, to, step }: { from: number; to: number; step: 1 | -1 },
): AsyncGenerator<JournalEntry<Transaction>> {
  let gaps: Promise<readonly Gap[]> | undefined;
  const read = (number: number): Promise<JournalEntry<Transaction> | undefined> =>
    readEntry(store, machine, number).catch(async (error: unknown) => {
      if (!hasCode(error, "damaged")) throw error;
      gaps ??= readBaseline(store, machine).then((baseline) => baseline?.gaps ?? []);
      if (!gapAt(await gaps, number)) throw error;
      return undefined;
    });

  for (let next = from; (to - next) * step >= 0; ) {
    const known = (await gaps) ?? [];
    const numbers: number[] = [];
    while (numbers.length < READ_BATCH && (to - next) * step >= 0) {
      const gap = gapAt(known, next);
      if (gap && next > gap[0]) {
        next = step > 0 ? gap[1] + 1 : gap[0];
      } else {
        numbers.push(next);
        next += step;
      }
    }
    for (const entry of await mapConcurrently(numbers, READ_BATCH, read)) if (entry) yield entry;
  }
}
