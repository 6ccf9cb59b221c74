import * as v from "valibot";
import type { Machine, TransactionPosition } from "../journal/machine.ts";
import { expect } from "../journal/machine.ts";
import { applyToRun, newRun, type RunTransaction } from "./apply-run.ts";
import { rowOf } from "./run.ts";
import {
  activeRun,
  type CiState,
  EMPTY_CI_STATE,
  isSameCron,
  isSamePlace,
  pageOfRun,
  stateSchema,
  withNumbers,
} from "./state.ts";
import { type CiTransaction, type CiTransactionOf, ciTransactionSchema } from "./transaction.ts";

/** The state machine of the CI journal. It makes no scheduling decisions, and only refuses impossible transactions. */
export const ciMachine: Machine<CiState, CiTransaction> = {
  kind: "ci",
  initial: EMPTY_CI_STATE,
  transaction: ciTransactionSchema,
  apply,
  // The first release would drop the fields that it does not know from a snapshot. It cannot read this wrapper, so it
  // reads the entries instead, and says that it must be upgraded.
  save: (state) => (state.version === 1 ? state : { state }),
  load: (saved) => v.parse(stateSchema, v.is(wrapperSchema, saved) ? saved.state : saved, { abortEarly: true }),
};

const wrapperSchema = v.object({ state: v.unknown() });

function apply(state: CiState, transaction: CiTransaction, { number, time }: TransactionPosition): CiState {
  switch (transaction.type) {
    case "consume":
      return consume(state, transaction, number);
    case "consume-pulls":
      return { ...state, pullCursor: transaction.pullCursor, version: 2 };
    case "rewind": {
      const { cursor, lastPassed, consumed, lastOutcomes } = transaction;
      return { ...state, cursor, lastPassed, consumed, lastOutcomes, version: 2 };
    }
    case "skip":
      return skip(state, transaction);
    case "start":
      expect(transaction.run === state.nextRun, `the next run is ${state.nextRun}`);
      return {
        ...state,
        version: transaction.event.pullRequest ? 2 : state.version,
        nextRun: state.nextRun + 1,
        runs: [...state.runs, newRun(transaction, time)],
        prunedAt: state.prunedAt ?? time,
      };
    case "rerun": {
      const { id } = transaction.run;
      expect(id >= state.firstRun && id < state.nextRun && !activeRun(state, id), `run ${id} is not archived`);
      return { ...state, runs: [...state.runs, transaction.run] };
    }
    case "plan":
      return changeRun(withNumbers(state, [[transaction.workflow, transaction.number]]), transaction, time);
    case "enter": {
      const { group, run, holder } = transaction;
      expect(activeRun(state, run)?.completedAt === null, `run ${run} is not active`);
      expect(!state.places.some((place) => isSamePlace(place, transaction)), `run ${run} is in that line already`);
      return withPlaces(state, [...state.places, { group, run, holder, heldAt: null }], time);
    }
    case "leave": {
      const others = state.places.filter((place) => !isSamePlace(place, transaction));
      return withPlaces(state, others, time);
    }
    case "archive":
      return archive(state, transaction);
    case "index": {
      const { page, hash } = transaction;
      const archived = state.archived.filter(({ id }) => pageOfRun(id) !== page);
      return { ...state, archived, pages: [...state.pages.filter(([other]) => other !== page), [page, hash]] };
    }
    case "schedule": {
      const schedules = transaction.crons.map(
        (cron) => state.schedules.find((known) => isSameCron(known, cron)) ?? { ...cron, last: time },
      );
      return { ...state, schedules };
    }
    case "tick":
      return tick(state, transaction);
    case "configure":
      return { ...state, retentionDays: transaction.retentionDays };
    case "prune":
      return prune(state, transaction, time);
    default:
      return changeRun(state, transaction, time);
  }
}

function consume(state: CiState, transaction: CiTransactionOf<"consume">, entry: number): CiState {
  const { from, to, count, outcomes, pullCursor = state.pullCursor } = transaction;
  expect(from.entry === state.cursor.entry && from.index === state.cursor.index, "the cursor is elsewhere");
  expect(to.entry > from.entry || (to.entry === from.entry && to.index > from.index), "the cursor must move on");
  const lastOutcomes = outcomes.length > 0 ? entry : state.lastOutcomes;
  const lastPassed = transaction.passed?.at(-1) ?? null;
  return { ...state, cursor: to, lastPassed, pullCursor, consumed: state.consumed + count, lastOutcomes };
}

function skip(state: CiState, { nextRun, numbers }: CiTransactionOf<"skip">): CiState {
  const raised: CiState = { ...withNumbers(state, numbers), version: 2 };
  if (nextRun <= state.nextRun) return raised;
  return { ...raised, nextRun, lostRuns: [...state.lostRuns, [state.nextRun, nextRun - 1]] };
}

function changeRun(state: CiState, transaction: RunTransaction, time: number): CiState {
  const before = activeRun(state, transaction.run);
  expect(before, `run ${transaction.run} is not active`);
  const after = applyToRun(before, transaction, time);
  const changed = { ...state, runs: state.runs.map((run) => (run === before ? after : run)) };
  if (after.completedAt === null) return changed;
  const others = state.places.filter(({ run }) => run !== after.id);
  return withPlaces(changed, others, time);
}

/** Gives each concurrency group to the first in its queue. */
function withPlaces(state: CiState, line: CiState["places"], time: number): CiState {
  const held = new Set<string>();
  const places = line.map((place) => {
    if (held.has(place.group)) return place;
    held.add(place.group);
    return { ...place, heldAt: place.heldAt ?? time };
  });
  return { ...state, places };
}

function archive(state: CiState, { run: id, record }: CiTransactionOf<"archive">): CiState {
  const run = activeRun(state, id);
  expect(run && run.completedAt !== null, `run ${id} has not completed`);
  const archived = [...state.archived.filter((row) => row.id !== id), { ...rowOf(run), record }];
  return { ...state, runs: state.runs.filter((other) => other !== run), archived };
}

function tick(state: CiState, transaction: CiTransactionOf<"tick">): CiState {
  const due = state.schedules.find((schedule) => isSameCron(schedule, transaction));
  expect(due && due.last < transaction.time, "that tick is dealt with");
  const schedules = state.schedules.map((other) => (other === due ? { ...due, last: transaction.time } : other));
  return { ...state, schedules };
}

function prune(state: CiState, { before }: CiTransactionOf<"prune">, time: number): CiState {
  expect(before >= state.firstRun && before <= state.nextRun, `there is no run ${before}`);
  expect(!state.runs.some(({ id }) => id < before), "an active run cannot be pruned");
  const archived = state.archived.filter(({ id }) => id >= before);
  const pages = state.pages.filter(([page]) => page >= pageOfRun(before));
  return { ...state, firstRun: before, archived, pages, prunedAt: time };
}
