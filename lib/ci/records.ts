import { gunzipSync, gzipSync } from "node:zlib";
import * as v from "valibot";
import { mapConcurrently } from "../concurrently.ts";
import { TrunksError } from "../errors.ts";
import { sealJson, unsealJson } from "../journal/seal.ts";
import { readBytes } from "../store/operations.ts";
import type { Store } from "../store/store.ts";
import type { Ci } from "./ci.ts";
import { isLostRun } from "./lost-runs.ts";
import { type ArchivedRun, archivedSchema, type RunState, runSchema } from "./run.ts";
import { activeRun, type CiState, pageHash, pageOfRun } from "./state.ts";
import type { CiTransaction, CiTransactionOf } from "./transaction.ts";

// Records and pages are named by their hash and stored before the entry that names them. So a crash, or a writer that
// is late, leaves at worst a key that nothing reads; and until that entry, the run is in the state.

export const RECORDS = "records/";
export const INDEX = "index/";

const MAX_BYTES = 256 * 1024 * 1024;
/** The state holds fewer archived runs than this. */
const INDEX_AT = 32;

/** Padded, so that folders are listed in order. */
export function numbered(prefix: string, number: number): string {
  return `${prefix}${String(number).padStart(9, "0")}/`;
}

async function writeSealed(store: Store, folder: string, value: unknown): Promise<string> {
  const { bytes, hash } = sealJson(value);
  await store.write(folder + hash, gzipSync(bytes));
  return hash;
}

async function readSealed<Value>(
  store: Store,
  folder: string,
  hash: string,
  schema: v.GenericSchema<unknown, Value>,
): Promise<Value> {
  const key = folder + hash;
  const bytes = await readBytes(store, key, { maxBytes: MAX_BYTES });
  const opened = bytes && unsealJson(inflate(bytes, MAX_BYTES) ?? Buffer.alloc(0));
  const parsed = v.safeParse(schema, opened?.value, { abortEarly: true });
  if (opened?.hash === hash && parsed.success) return parsed.output;
  throw new TrunksError("damaged", `${key} of ${store.url} is ${bytes ? "damaged" : "missing"}.`, { data: { key } });
}

/** Undefined if the bytes are not gzip or come to more than `maxBytes`. */
export function inflate(bytes: Buffer, maxBytes: number): Buffer | undefined {
  try {
    return gunzipSync(bytes, { maxOutputLength: maxBytes });
  } catch {
    return undefined;
  }
}

export function readRecord(ci: Ci, id: number, hash: string): Promise<RunState> {
  return readSealed(ci.journal.store, numbered(RECORDS, id), hash, runSchema);
}

/** Stores the record of a completed run, and returns the transaction that refers to it. */
export async function archiveRun(ci: Ci, run: RunState): Promise<CiTransactionOf<"archive">> {
  const record = await writeSealed(ci.journal.store, numbered(RECORDS, run.id), run);
  return { type: "archive", run: run.id, record };
}

/** The archived runs of one page as of `state`, oldest first. One that is being run again is among them. */
export async function readPage(ci: Ci, state: CiState, page: number): Promise<ArchivedRun[]> {
  const hash = pageHash(state, page);
  const stored = hash ? await readSealed(ci.journal.store, numbered(INDEX, page), hash, v.array(archivedSchema)) : [];
  const newer = state.archived.filter(({ id }) => pageOfRun(id) === page);
  const rows = new Map([...stored, ...newer].map((row) => [row.id, row]));
  return [...rows.values()].filter(({ id }) => id >= state.firstRun).sort((one, other) => one.id - other.id);
}

/** Stores a whole index of these rows, which are in the order of their ids. */
export function writePages(ci: Ci, rows: readonly ArchivedRun[]): Promise<CiState["pages"]> {
  const pages = new Map<number, ArchivedRun[]>();
  for (const row of rows) pages.set(pageOfRun(row.id), [...(pages.get(pageOfRun(row.id)) ?? []), row]);
  return mapConcurrently([...pages], 8, async ([page, own]) => [
    page,
    await writeSealed(ci.journal.store, numbered(INDEX, page), own),
  ]);
}

/** Moves what has completed out of the state: runs into records, and archived runs into the index. */
export async function archiveCompleted(ci: Ci, state: CiState): Promise<CiTransaction[]> {
  const pages = state.archived.length < INDEX_AT ? [] : [...new Set(state.archived.map(({ id }) => pageOfRun(id)))];
  const indexed = await mapConcurrently(pages, 8, async (page): Promise<CiTransaction> => {
    const hash = await writeSealed(ci.journal.store, numbered(INDEX, page), await readPage(ci, state, page));
    return { type: "index", page, hash };
  });
  const completed = state.runs.filter(({ completedAt }) => completedAt !== null);
  return [...indexed, ...(await mapConcurrently(completed, 8, (run) => archiveRun(ci, run)))];
}

/** Whether `archiveCompleted` has anything to do. */
export function needsArchiving({ runs, archived }: CiState): boolean {
  return archived.length >= INDEX_AT || runs.some(({ completedAt }) => completedAt !== null);
}

export interface FoundRun {
  run: RunState;
  /** Absent while the run is in the state. */
  record?: string;
}

/** The newest attempt of the run that a user names. Throws `not_found`. */
export async function findRun(ci: Ci, state: CiState, name: string): Promise<FoundRun> {
  const id = /^\d{1,15}$/.test(name) ? Number(name) : 0;
  const run = activeRun(state, id);
  if (run) return { run };
  const isIt = (row: ArchivedRun): boolean => row.id === id;
  const row = state.archived.find(isIt) ?? (await readPage(ci, state, pageOfRun(id))).find(isIt);
  if (row) return { run: await readRecord(ci, id, row.record), record: row.record };
  throw new TrunksError("not_found", `repo "${ci.trunk.name}" has no run "${name}". ${whyRunIsMissing(state, id)}`);
}

function whyRunIsMissing(state: CiState, id: number): string {
  if (id > 0 && id < state.firstRun) return "It has been pruned.";
  return isLostRun(state, id)
    ? "It was lost to damage, or to a restore from a backup."
    : "See its runs with: trunks actions list";
}

/** One attempt of a run, by default the newest, as it is now. Throws `not_found`. */
export async function loadRun(ci: Ci, name: string, attempt?: number): Promise<RunState> {
  const { run } = await findRun(ci, await ci.refresh(), name);
  if (attempt === undefined || attempt === run.attempt) return run;
  const hash = run.earlier[attempt - 1];
  if (hash) return readRecord(ci, run.id, hash);
  throw new TrunksError("not_found", `run ${run.id} has no attempt ${attempt}. Its last is ${run.attempt}.`);
}
