import { readIntactEntry } from "../../journal/entry.ts";
import type { Survey } from "../../journal/survey.ts";
import { listFolders } from "../../store/operations.ts";
import { triggersOf } from "../../trunk/index.ts";
import { ARTIFACTS } from "../blobs/artifacts.ts";
import type { Ci } from "../ci.ts";
import { LOGS } from "../logs/format.ts";
import { ciMachine } from "../machine.ts";
import { pendingPullEvents } from "../pull-events.ts";
import type { ArchivedRun, RunState } from "../run.ts";
import { activeRun, type CiState, type Cursor, withNumbers } from "../state.ts";
import { isBefore, placeOfTrigger } from "../triggers.ts";
import { type FoundRecord, findRecords, type RunHistory } from "./history.ts";
import { surveyRuns } from "./journals.ts";

const CANCEL_MESSAGE = "Part of this run's history was lost, so a repair ended it. Run it again if it is still needed.";

export interface Salvaged {
  /** Its index is yet to be written: it has no pages, and every row is in `archived`. */
  state: CiState;
  /** The runs that were under way in lost entries. A job of theirs may have run, so none is started again. */
  cancelled: number[];
}

/** Rebuilds the CI state from what is left of the journal, the bookmark and the records of runs. It writes nothing. */
export async function salvageRuns(ci: Ci, survey: Survey<CiState>, history: RunHistory): Promise<Salvaged> {
  const folded = survey.head.state;
  const found = await findRecords(ci, folded.firstRun, history.rows);
  const rows = newestAttempts([...found.map(({ row }) => row), ...history.rows.values()], history);
  const recordedAttempt = (id: number): number => rows.get(id)?.attempt ?? 0;
  const runs = [...folded.runs, ...(await unrecordedRuns(ci, folded, history))].filter(
    ({ id, attempt }) => id >= folded.firstRun && attempt > recordedAttempt(id),
  );
  const archived = [...rows.values()].sort((one, other) => one.id - other.id);
  const numbers = archived.flatMap(({ workflow, number }): CiState["numbers"] => (number ? [[workflow, number]] : []));
  const places = folded.places.filter(({ run }) => runs.some(({ id, completedAt }) => id === run && !completedAt));
  const now = ci.world.now();
  let state = withNumbers({ ...folded, version: 2, runs, archived, pages: [], places }, numbers);
  if (survey.beforeDamage) state = await withoutRepeats(ci, state, found);

  const atRisk = survey.beforeDamage?.runs.map(({ id }) => id) ?? [];
  const cancelled = atRisk.filter((id) => activeRun(state, id)?.completedAt === null);
  const position = { number: 0, index: 0, time: now };
  for (const run of cancelled) {
    state = ciMachine.apply(state, { type: "cancel", run, message: CANCEL_MESSAGE, force: true }, position);
  }
  // This `leave` removes nobody. It makes the machine give each concurrency group to the first left in its queue.
  state = ciMachine.apply(state, { type: "leave", group: "", run: 0, holder: null }, position);
  const nextRun = Math.max(state.nextRun, (archived.at(-1)?.id ?? 0) + 1);
  const lostRuns = idsWithoutRun({ ...state, nextRun });
  return { state: { ...state, nextRun, lostRuns, prunedAt: state.prunedAt ?? now }, cancelled };
}

/** The last attempt of each run. If a later one is known to be lost, an earlier result must not stand in for it. */
function newestAttempts(rows: ArchivedRun[], { broken }: RunHistory): Map<number, ArchivedRun> {
  const unreadable = new Set(broken.map(({ run }) => run));
  const inOrder = rows.filter(({ id }) => !unreadable.has(id)).sort((one, other) => one.attempt - other.attempt);
  return new Map(inOrder.map((row) => [row.id, row]));
}

/** A run whose record is lost is read from the journal, as it was when it completed. A runner archives it again. */
async function unrecordedRuns(ci: Ci, state: CiState, { broken }: RunHistory): Promise<RunState[]> {
  const wanted = new Set(broken.flatMap(({ run }) => (run === undefined || activeRun(state, run) ? [] : run)));
  if (wanted.size === 0) return [];
  const runs = new Map<number, RunState>();
  await surveyRuns(ci, (earlier) => {
    for (const run of earlier.runs) if (wanted.has(run.id)) runs.set(run.id, run);
  });
  return [...runs.values()].filter(({ completedAt }) => completedAt !== null);
}

/** Moves the cursors, the schedules and the next id past all that lost entries are known to have started. */
async function withoutRepeats(ci: Ci, state: CiState, found: readonly FoundRecord[]): Promise<CiState> {
  let { cursor, lastPassed, nextRun } = state;
  for (const { row, trigger } of found) {
    const place = trigger && row.id >= state.nextRun ? placeOfTrigger(trigger) : undefined;
    if (place && !isBefore(place, cursor)) [cursor, lastPassed] = [{ ...place, index: place.index + 1 }, null];
  }
  for (const prefix of [LOGS, ARTIFACTS]) {
    for await (const folder of listFolders(ci.store, prefix)) {
      nextRun = Math.max(nextRun, (Number(folder.slice(prefix.length, -1)) || 0) + 1);
    }
  }
  const ticks = (workflow: string): number[] =>
    state.archived.flatMap((row) => (row.event === "schedule" && row.workflow === workflow ? row.createdAt : []));
  const schedules = state.schedules.map((schedule) => ({
    ...schedule,
    last: ticks(schedule.workflow).reduce((last, time) => Math.max(last, time), schedule.last),
  }));
  const pullCursor = await pullCursorAfterBuiltPushes(ci, { ...state, cursor });
  return { ...state, cursor: await withinLastEntry(ci, cursor), lastPassed, pullCursor, nextRun, schedules };
}

/** The same place, but as the end of the entry before. A runner then has that entry to pass, and reads the crons again. */
async function withinLastEntry({ trunk: { journal } }: Ci, cursor: Cursor): Promise<Cursor> {
  if (cursor.index > 0 || cursor.entry === 0 || cursor.entry > journal.head.number + 1) return cursor;
  const entry = await readIntactEntry(journal.store, journal.machine, cursor.entry - 1);
  return entry ? { entry: entry.number, index: triggersOf(entry).length } : cursor;
}

/** A push and what it does to pull requests are consumed together. So these events have had their runs. */
export async function pullCursorAfterBuiltPushes(ci: Ci, { cursor, pullCursor }: CiState): Promise<Cursor> {
  await ci.pulls.refresh();
  let after = pullCursor;
  for await (const { place, push } of pendingPullEvents(ci, pullCursor)) {
    if (!push || !isBefore(push.trigger, cursor)) break;
    after = { entry: place.entry, index: place.index + 1 };
  }
  return after;
}

function idsWithoutRun({ firstRun, nextRun, runs, archived }: CiState): CiState["lostRuns"] {
  const ranges: CiState["lostRuns"] = [];
  let expected = firstRun;
  for (const id of [...[...runs, ...archived].map((run) => run.id).sort((a, b) => a - b), nextRun]) {
    if (id > expected) ranges.push([expected, id - 1]);
    expected = id + 1;
  }
  return ranges;
}
