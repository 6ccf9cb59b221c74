import { TrunksError } from "../errors.ts";
import type { Store } from "../store/store.ts";
import type { World } from "../world.ts";
import { type Baseline, type Gap, writeBaseline } from "./baseline.ts";
import { entryKey, type RepairTransaction, readEntryBytes, readIntactEntry, sealEntry } from "./entry.ts";
import { createEntry } from "./journal.ts";
import type { JournalHead, Machine } from "./machine.ts";
import { writeSnapshot } from "./snapshot.ts";

/**
 * Writes a placeholder at the start of each gap, so that a client whose head is just before a gap cannot mistake it for
 * the end of the journal and write there. `id` distinguishes this journal's placeholders from another's.
 */
export async function fenceGaps(
  store: Store,
  machine: Machine<unknown, unknown>,
  gaps: readonly Gap[],
  id: string,
): Promise<void> {
  for (const [number] of gaps) {
    const transactions: RepairTransaction[] = [{ type: "lost" }];
    const entry = sealEntry(machine.kind, { number, id, parent: null, time: 0, transactions });
    const found = await readEntryBytes(store, number);
    if (found?.equals(entry.bytes)) continue;
    if (found && !(await readIntactEntry(store, machine, number))) await store.write(entryKey(number), entry.bytes);
    else if (!(await createEntry(store, entry))) throw repairConflict(store);
  }
}

/** Appends an entry that replaces the whole state, and gives the head after it. Throws `conflict` if the number is taken. */
export async function appendRebuild<State>(
  store: Store,
  machine: Machine<State, unknown>,
  { number, state }: Pick<JournalHead<State>, "number" | "state">,
  world: World,
): Promise<JournalHead<State>> {
  const saved = machine.save(state);
  // A state that readers cannot load would end the journal for everyone.
  machine.load(JSON.parse(JSON.stringify(saved)));
  const transactions: RepairTransaction[] = [{ type: "rebuild", state: saved }];
  const entry = sealEntry(machine.kind, { number, id: world.id(), parent: null, time: world.now(), transactions });
  if (!(await createEntry(store, entry))) throw repairConflict(store);
  return { number, hash: entry.hash, state };
}

/** The last step of a repair, after `fenceGaps` and any `appendRebuild`. It makes readers start beyond the damage. */
export async function recordBaseline<State>(
  store: Store,
  machine: Machine<State, unknown>,
  baseline: Baseline<State>,
): Promise<void> {
  await writeBaseline(store, machine, baseline);
  await writeSnapshot(store, machine, baseline.head);
}

export function repairConflict({ url }: Store): TrunksError {
  return new TrunksError("conflict", `others kept changing ${url} during the repair. Run it again at a quieter time.`);
}
