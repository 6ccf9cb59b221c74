import { isDeepStrictEqual } from "node:util";
import { mapConcurrently } from "../../concurrently.ts";
import { hasCode } from "../../errors.ts";
import { advanceHead, entryKey, type JournalEntry, parseEntry, readEntryBytes } from "../../journal/entry.ts";
import { emptyHead, type JournalHead } from "../../journal/machine.ts";
import { listEntryNumbers } from "../../journal/scan.ts";
import { readSnapshot, SNAPSHOT_KEY, writeSnapshot } from "../../journal/snapshot.ts";
import { exists } from "../../store/operations.ts";
import type { Store } from "../../store/store.ts";
import { readCopyId } from "../copy-marker.ts";
import { trunkMachine } from "../machine.ts";
import { saveState, type TrunkState } from "../state.ts";
import type { Transaction } from "../transaction.ts";
import { Inspection } from "./inspection.ts";
import { checkOldEntries, restoreBackwards } from "./old-entries.ts";
import { holdsSegments } from "./segments.ts";

export interface WalkedJournal {
  head: JournalHead<TrunkState>;
  /** The hash of each entry. It is empty for one that a repair has given up. */
  hashes: string[];
  /** False if it ends at an entry that is damaged in every copy. */
  whole: boolean;
}

const BATCH = 16;

/**
 * Replays the journal from entry 0, or from the baseline that a repair has left, and restores from a mirror each entry
 * that is damaged or lost.
 */
export async function walkJournal(inspection: Inspection): Promise<WalkedJournal> {
  const { store } = inspection.own;
  const snapshot = await readSnapshot(store, trunkMachine);
  const hasSnapshot = snapshot !== undefined || (await exists(store, SNAPSHOT_KEY));
  const last = await lastEntry(store);
  await inspection.openMirrors(snapshot?.state.mirrors ?? []);

  const old = await checkOldEntries(inspection);
  let head = old?.baseline.head ?? emptyHead(trunkMachine);
  const hashes = old?.hashes ?? [];
  // A slow writer may have replaced the snapshot with one from before the baseline, which is harmless.
  let snapshotFits = snapshot ? hashes[snapshot.number] === snapshot.hash : !hasSnapshot;
  if (snapshot?.number === head.number) snapshotFits &&= isSameState(snapshot.state, head.state);
  for (let ahead: (Buffer | undefined)[] = []; ; ) {
    const number = head.number + 1;
    if (ahead.length === 0) ahead = await readEntries(store, number, Math.min(BATCH, Math.max(last - number + 1, 1)));
    const bytes = ahead.shift();
    const next =
      (bytes && stepFrom(head, bytes, store)) ?? (await restoreEntry(inspection, head, bytes, number > last));
    if (!next) {
      const lost =
        bytes !== undefined ||
        number <= last ||
        (number === 0 && (await holdsSegments(store))) ||
        (snapshot?.state.id === head.state.id && number <= snapshot.number);
      if (lost) {
        const message = `journal entry ${number} is ${faultOf(bytes)}, and no mirror has it`;
        inspection.report(inspection.own, entryKey(number), message);
        await restoreBackwards(inspection, old?.baseline.gaps);
      }
      if (!lost && !snapshotFits) await rewriteSnapshot(inspection, head);
      return { head, hashes, whole: !lost && old?.whole !== false };
    }
    head = next;
    hashes.push(head.hash ?? "");
    if (snapshot?.number === head.number) {
      snapshotFits = snapshot.hash === head.hash && isSameState(snapshot.state, head.state);
    }
  }
}

export async function lastEntry(store: Store): Promise<number> {
  return (await listEntryNumbers(store)).at(-1) ?? -1;
}

export function readEntries(store: Store, first: number, count: number): Promise<(Buffer | undefined)[]> {
  return mapConcurrently(Array.from({ length: count }), BATCH, (_, index) => readEntryBytes(store, first + index));
}

/** The entry, unless it is damaged. */
export function parseIfIntact(
  bytes: Buffer | undefined,
  store: Store,
  number: number,
): JournalEntry<Transaction> | undefined {
  return unlessDamaged(() => bytes && parseEntry(trunkMachine, bytes, { url: store.url, number }));
}

export function faultOf(bytes: Buffer | undefined): string {
  return bytes ? "damaged" : "missing";
}

function stepFrom(head: JournalHead<TrunkState>, bytes: Buffer, store: Store): JournalHead<TrunkState> | undefined {
  const entry = parseIfIntact(bytes, store, head.number + 1);
  return entry && unlessDamaged(() => advanceHead(trunkMachine, head, entry, store.url));
}

async function restoreEntry(
  inspection: Inspection,
  head: JournalHead<TrunkState>,
  found: Buffer | undefined,
  isPastEnd: boolean,
): Promise<JournalHead<TrunkState> | undefined> {
  const { store } = inspection.own;
  const number = head.number + 1;
  // No mirror is ever ahead of its primary, unless the primary has lost entries. A mirror may just be behind the others.
  if (isPastEnd && (await readCopyId(store)) !== head.state.primary) return undefined;
  await inspection.openMirrors(head.state.mirrors);
  for (const place of inspection.mirrors) {
    const bytes = await readEntryBytes(place.store, number);
    const next = bytes && stepFrom(head, bytes, place.store);
    const after = next && parseIfIntact(await readEntryBytes(store, number + 1), store, number + 1);
    if (!bytes || !next || (after && after.parent !== next.hash)) continue;
    // The primary lost nothing: that mirror was promoted while the primary was away. It is reported as a fork.
    if (isPastEnd && next.state.primary !== head.state.primary) return undefined;
    if (found) {
      await store.write(entryKey(number), bytes);
    } else if (!(await store.create(entryKey(number), bytes))) {
      // It was not lost, but pushed while we looked.
      const pushed = await readEntryBytes(store, number);
      return pushed && stepFrom(head, pushed, store);
    }
    const message = `journal entry ${number} was ${faultOf(found)}; copied from ${Inspection.nameOf(place)}`;
    inspection.report(inspection.own, entryKey(number), message, true);
    return next;
  }
  return undefined;
}

async function rewriteSnapshot({ own, problems }: Inspection, head: JournalHead<TrunkState>): Promise<void> {
  if (head.number < 0) return;
  await writeSnapshot(own.store, trunkMachine, head);
  const repaired = (await readSnapshot(own.store, trunkMachine))?.state.id === head.state.id;
  problems.push({ mirror: null, key: SNAPSHOT_KEY, message: "the snapshot did not match the journal", repaired });
}

function isSameState(one: TrunkState, other: TrunkState): boolean {
  const [first, second] = [one, other].map((state) => JSON.parse(JSON.stringify(saveState(state))));
  return isDeepStrictEqual(first, second);
}

export function unlessDamaged<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch (error) {
    if (hasCode(error, "damaged")) return undefined;
    throw error;
  }
}
