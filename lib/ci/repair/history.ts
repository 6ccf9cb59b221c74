import { mapConcurrently } from "../../concurrently.ts";
import { hasCode } from "../../errors.ts";
import { listKeys } from "../../store/operations.ts";
import type { Ci } from "../ci.ts";
import { INDEX, numbered, RECORDS, readPage, readRecord } from "../records.ts";
import { type ArchivedRun, type RunState, rowOf } from "../run.ts";
import type { CiState } from "../state.ts";

const READS_AT_ONCE = 16;

/** The completed runs that a state names, as far as they can be read. */
export interface RunHistory {
  /** Those whose record is intact. */
  rows: Map<number, ArchivedRun>;
  /** The pages of the index and the records that are missing or damaged, with the run of each record. */
  broken: { key: string; run?: number }[];
}

export async function readHistory(ci: Ci, state: CiState): Promise<RunHistory> {
  const history: RunHistory = { rows: new Map(), broken: [] };
  const pages = await mapConcurrently(state.pages, READS_AT_ONCE, async ([page, hash]) => {
    const rows = await ifIntact(readPage(ci, state, page));
    if (!rows) history.broken.push({ key: numbered(INDEX, page) + hash });
    return rows ?? [];
  });
  const named = new Map([...pages.flat(), ...state.archived].map((row) => [row.id, row]));
  const unpruned = [...named.values()].filter(({ id }) => id >= state.firstRun);
  await mapConcurrently(unpruned, READS_AT_ONCE, async (row) => {
    if (await ifIntact(readRecord(ci, row.id, row.record))) history.rows.set(row.id, row);
    else history.broken.push({ key: numbered(RECORDS, row.id) + row.record, run: row.id });
  });
  history.broken.sort((one, other) => one.key.localeCompare(other.key));
  return history;
}

export interface FoundRecord {
  row: ArchivedRun;
  /** The trigger that started the run, if a push did. */
  trigger: string | undefined;
}

/** The intact records from `firstRun` on that are not among `known`, by listing them. */
export async function findRecords(ci: Ci, firstRun: number, known: RunHistory["rows"]): Promise<FoundRecord[]> {
  const unknown: { id: number; record: string }[] = [];
  for await (const { key } of listKeys(ci.journal.store, RECORDS)) {
    const [, digits, record] = /^(\d{9,})\/([0-9a-f]{64})$/.exec(key.slice(RECORDS.length)) ?? [];
    const id = Number(digits);
    if (record && id >= firstRun && known.get(id)?.record !== record) unknown.push({ id, record });
  }
  const found = await mapConcurrently(unknown, READS_AT_ONCE, async ({ id, record }) => {
    const run: RunState | undefined = await ifIntact(readRecord(ci, id, record));
    return run?.id === id ? [{ row: { ...rowOf(run), record }, trigger: run.event.trigger }] : [];
  });
  return found.flat();
}

function ifIntact<Value>(reading: Promise<Value>): Promise<Value | undefined> {
  return reading.catch((error: unknown) => (hasCode(error, "damaged") ? undefined : Promise.reject(error)));
}
