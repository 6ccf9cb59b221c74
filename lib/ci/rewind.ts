import { type JournalEntry, readIntactEntry } from "../journal/entry.ts";
import { listEntryNumbers, scanEntries } from "../journal/scan.ts";
import type { TrunkRepo } from "../trunk/index.ts";
import type { Ci } from "./ci.ts";
import type { CiState, Cursor, EntryMark } from "./state.ts";
import type { CiTransactionOf } from "./transaction.ts";
import { isBefore, placeOfTrigger } from "./triggers.ts";

// A trunk that is restored from a backup gives the numbers of its lost entries to new pushes. So a `consume` notes the hash
// of each entry that it passes, and the cursor can be taken back to the last of them that the trunk still has.

const MARK_LENGTH = 16;

export function markOf({ number, hash }: { number: number; hash: string | null }): EntryMark {
  return [number, (hash ?? "").slice(0, MARK_LENGTH)];
}

/** Whether the cursor has passed entries that the trunk, as last read, no longer has. */
export async function hasPassedLostEntries(trunk: TrunkRepo, { cursor, lastPassed }: CiState): Promise<boolean> {
  const { head } = trunk.journal;
  if (isBefore({ entry: head.number + 1, index: 0 }, cursor)) return true;
  if (!lastPassed) return false;
  const [number, mark] = lastPassed;
  // An entry that has expired, or that a repair gave up, says nothing either way.
  const entry = number === head.number ? head : await readTrunkEntry(trunk, number);
  return entry !== undefined && markOf(entry)[1] !== mark;
}

/** For readers: the cursor as it will be once a runner has rewound it. Until then, a push to a restored trunk seems consumed. */
export async function cursorAfterRewind(ci: Ci, state: CiState): Promise<Cursor> {
  if (!(await hasPassedLostEntries(ci.trunk, state))) return state.cursor;
  // The trunk may merely have been read before the state was.
  await ci.trunk.refresh();
  return (await hasPassedLostEntries(ci.trunk, state)) ? (await findRewind(ci, state)).cursor : state.cursor;
}

/** Takes the cursor back to just after the last trigger that was consumed and is still in the trunk. */
export async function findRewind(ci: Ci, state: CiState): Promise<CiTransactionOf<"rewind">> {
  const { store, machine } = ci.journal;
  const newestFirst = (await listEntryNumbers(store)).reverse();
  let { cursor, consumed } = state;
  for await (const { number, time, transactions } of scanEntries(store, machine, newestFirst)) {
    for (const consume of transactions.filter((transaction) => transaction.type === "consume").reverse()) {
      const kept = await lastKept(ci.trunk, consume, time);
      const next = kept ? { entry: kept.number + 1, index: 0 } : consume.from;
      // What an earlier rewind took back is not counted again.
      if (isBefore(consume.from, cursor)) {
        const isUndone = ({ trigger }: { trigger: string }): boolean =>
          !isBefore(placeOfTrigger(trigger), next) && isBefore(placeOfTrigger(trigger), cursor);
        const isWhole = !kept && !isBefore(cursor, consume.to);
        consumed = Math.max(consumed - (isWhole ? consume.count : consume.outcomes.filter(isUndone).length), 0);
      }
      cursor = isBefore(next, consume.to) ? next : consume.to;
      const lastOutcomes = consume.outcomes.length > 0 ? number : consume.previous;
      if (kept) return { type: "rewind", cursor, lastPassed: markOf(kept), consumed, lastOutcomes };
    }
  }
  // No `consume` that can be read fits the trunk, so all that is known is that the oldest of them began too late.
  const end: Cursor = { entry: Math.max(ci.trunk.journal.head.number, 0), index: 0 };
  if (isBefore(end, cursor)) cursor = end;
  return { type: "rewind", cursor, lastPassed: null, consumed, lastOutcomes: null };
}

/** The newest of the trunk's entries that this `consume`, written at `time`, passed. */
async function lastKept(
  trunk: TrunkRepo,
  { from, to, passed }: CiTransactionOf<"consume">,
  time: number,
): Promise<JournalEntry<unknown> | undefined> {
  const marks = new Map(passed);
  const last = Math.min(to.index === 0 ? to.entry - 1 : to.entry, trunk.journal.head.number);
  for (let number = last; number >= from.entry; number--) {
    const entry = await readTrunkEntry(trunk, number);
    // The first release noted no hashes. But an entry that is newer than the `consume` was not what it passed.
    if (entry && (passed ? marks.get(number) === markOf(entry)[1] : entry.time <= time)) return entry;
  }
  return undefined;
}

function readTrunkEntry({ journal }: TrunkRepo, number: number): Promise<JournalEntry<unknown> | undefined> {
  return readIntactEntry(journal.store, journal.machine, number);
}

/** After the journal of pull requests was restored: the cursor at its first entry that is newer than every CI entry. */
export async function findPullCursor(ci: Ci): Promise<Cursor> {
  const newest = await readIntactEntry(ci.journal.store, ci.journal.machine, ci.journal.head.number);
  let entry = ci.pulls.head.number + 1;
  for await (const { number, time } of ci.pulls.entriesBackwards()) {
    if (time <= (newest?.time ?? 0)) break;
    entry = number;
  }
  const cursor = { entry, index: 0 };
  return isBefore(cursor, ci.state.pullCursor) ? cursor : ci.state.pullCursor;
}
