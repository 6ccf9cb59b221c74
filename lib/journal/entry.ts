import * as v from "valibot";
import { hasCode, messageOf, TrunksError } from "../errors.ts";
import { readBytes } from "../store/operations.ts";
import type { Store } from "../store/store.ts";
import { formatBytes } from "../text.ts";
import type { JournalHead, Machine } from "./machine.ts";
import { HASH_LENGTH, type Sealed, sealJson, unsealJson } from "./seal.ts";

/** The version of the storage format that this code writes, and the newest that it reads. */
export const FORMAT = 1;

export const MAX_ENTRY_BYTES = 256 * 1024 * 1024;

const versionSchema = v.object({ format: v.number() });

const contentSchema = v.object({
  format: v.literal(FORMAT),
  journal: v.string(),
  number: v.number(),
  id: v.string(),
  parent: v.nullable(v.string()),
  time: v.pipe(v.number(), v.minValue(0), v.maxValue(8.64e15)),
  transactions: v.array(v.unknown()),
});

/**
 * What a repair writes as an entry's only transaction. `lost` is a placeholder for the first entry of a gap, so that no
 * writer takes that number. `rebuild` replaces the whole state. Clients from before repairs refuse both.
 */
const repairSchema = v.variant("type", [
  v.object({ type: v.literal("lost") }),
  v.object({ type: v.literal("rebuild"), state: v.unknown() }),
]);
export type RepairTransaction = v.InferOutput<typeof repairSchema>;

export interface EntryContent<Transaction> {
  number: number;
  /** A unique id, so that a writer can recognize its own entry after a lost reply. */
  id: string;
  /** The hash of the entry before it. */
  parent: string | null;
  time: number;
  transactions: Transaction[];
}

export interface JournalEntry<Transaction> extends EntryContent<Transaction>, Sealed {
  /** Set in an entry that a repair wrote, whose `transactions` are then empty. */
  repair?: RepairTransaction;
}

export function entryKey(number: number): string {
  const digits = String(number).padStart(9, "0");
  return `journal/${digits.slice(0, -3)}/${digits.slice(-3)}`;
}

/** The number of the entry that a key holds, if it holds one. */
export function entryNumber(key: string): number | undefined {
  const match = /^journal\/(\d{6,})\/(\d{3})$/.exec(key);
  const number = Number(`${match?.[1]}${match?.[2]}`);
  return entryKey(number) === key && match ? number : undefined;
}

export function sealEntry<Transaction>(kind: string, content: EntryContent<Transaction>): JournalEntry<Transaction> {
  const sealed = sealJson({ format: FORMAT, journal: kind, ...content });
  if (sealed.bytes.length > MAX_ENTRY_BYTES) {
    const limit = formatBytes(MAX_ENTRY_BYTES);
    throw new TrunksError("limit_exceeded", `this change needs a journal entry of over ${limit}. Make it in parts.`);
  }
  return { ...content, ...sealed };
}

/** Which entry of which journal, for errors. */
export interface EntryLocation {
  url: string;
  number: number;
}

export function parseEntry<Transaction>(
  machine: Machine<unknown, Transaction>,
  bytes: Buffer,
  place: EntryLocation,
): JournalEntry<Transaction> {
  const opened = unsealJson(bytes);
  if (!opened) throw damagedEntry(place, "does not match its hash");
  if (v.is(versionSchema, opened.value) && opened.value.format > FORMAT) {
    const message = `${place.url} is in format ${opened.value.format}, and this Trunks reads up to ${FORMAT}.`;
    throw new TrunksError("unsupported", `${message} Upgrade Trunks.`);
  }
  const content = v.safeParse(contentSchema, opened.value, { abortEarly: true });
  if (!content.success || content.output.number !== place.number) throw damagedEntry(place, "is not that entry");
  const { journal, number, id, parent, time } = content.output;
  if (journal !== machine.kind) {
    const message = `${place.url} holds a ${JSON.stringify(journal)} journal, not a "${machine.kind}" one.`;
    throw new TrunksError("unsupported", message);
  }
  const [first] = content.output.transactions;
  if (parent === null && v.is(repairSchema, first)) {
    return { number, id, parent, time, transactions: [], repair: first, bytes, hash: opened.hash };
  }
  const transactions = v.safeParse(v.array(machine.transaction), content.output.transactions, { abortEarly: true });
  if (!transactions.success) {
    const message = `journal entry ${number} of ${place.url} holds a change that this Trunks does not know.`;
    throw new TrunksError("unsupported", `${message} Upgrade Trunks.`, { cause: transactions.issues[0].message });
  }
  return { number, id, parent, time, transactions: transactions.output, bytes, hash: opened.hash };
}

/** Applies an entry to a head, and returns the new head. `url` names the journal in errors. */
export function advanceHead<State, Transaction>(
  machine: Machine<State, Transaction>,
  head: JournalHead<State>,
  entry: JournalEntry<Transaction>,
  url: string,
): JournalHead<State> {
  const { number, time, hash, repair } = entry;
  if (repair?.type === "lost") throw damagedEntry({ url, number }, "was lost");
  if (!repair && entry.parent !== head.hash) throw damagedEntry({ url, number }, "does not follow the entry before it");
  try {
    if (repair) return { number, hash, state: machine.load(repair.state) };
    const state = entry.transactions.reduce(
      (state, transaction, index) => machine.apply(state, transaction, { number, index, time }),
      head.state,
    );
    return { number, hash, state };
  } catch (error) {
    throw damagedEntry({ url, number }, `does not fit the entries before it (${messageOf(error)})`);
  }
}

export function readEntryBytes(store: Store, number: number): Promise<Buffer | undefined> {
  return readBytes(store, entryKey(number), { maxBytes: MAX_ENTRY_BYTES });
}

/** An entry that is known to exist. */
export async function readEntry<Transaction>(
  store: Store,
  machine: Machine<unknown, Transaction>,
  number: number,
): Promise<JournalEntry<Transaction>> {
  const place = { url: store.url, number };
  const bytes = await readEntryBytes(store, number);
  if (!bytes) throw damagedEntry(place, "is missing");
  return parseEntry(machine, bytes, place);
}

/** The entry, unless it is missing, damaged or the placeholder for a lost one. */
export function readIntactEntry<Transaction>(
  store: Store,
  machine: Machine<unknown, Transaction>,
  number: number,
): Promise<JournalEntry<Transaction> | undefined> {
  return readEntry(store, machine, number).then(
    (entry) => (entry.repair?.type === "lost" ? undefined : entry),
    (error: unknown) => (hasCode(error, "damaged") ? undefined : Promise.reject(error)),
  );
}

/** The hash that an entry starts with, without the cost of reading a large one. */
export async function readEntryHash(store: Store, number: number): Promise<string | undefined> {
  const start = await readBytes(store, entryKey(number), { range: { start: 0, end: HASH_LENGTH } });
  return start?.toString("latin1");
}

export function damagedEntry({ url, number }: EntryLocation, fault: string): TrunksError {
  const message = `journal entry ${number} (${entryKey(number)}) of ${url} ${fault}. Try: trunks check --repair`;
  return new TrunksError("damaged", message, { data: { key: entryKey(number) } });
}
