import { hasCode } from "../../errors.ts";
import { entryKey } from "../../journal/entry.ts";
import type { TransactionPosition } from "../../journal/machine.ts";
import { type Survey, surveyEntries } from "../../journal/survey.ts";
import { readBookmark } from "../bookmark.ts";
import type { Ci } from "../ci.ts";
import { describeRanges } from "../lost-runs.ts";
import { ciMachine } from "../machine.ts";
import { type PullsState, pullsMachine } from "../pull-state.ts";
import { type CiState, withNumbers } from "../state.ts";
import type { CiTransaction } from "../transaction.ts";

export async function surveyRuns(ci: Ci, onState?: (state: CiState) => void): Promise<Survey<CiState>> {
  const bookmark = await readBookmark(ci);
  const witness = bookmark && {
    ...bookmark,
    restore: (state: CiState): CiState => ({ ...state, ...bookmark.state }),
    isWhole: false,
  };
  return surveyEntries(ci.journal.store, ciMachine, { applyAnyway, witness, onState });
}

/** Each of its transactions holds a whole pull request, so none depends on an earlier one. */
export function surveyPulls(ci: Ci): Promise<Survey<PullsState>> {
  return surveyEntries(ci.pulls.store, pullsMachine, { applyAnyway: pullsMachine.apply });
}

type Damage = { key: string; message: string };

/** What is wrong with a journal, each with the key of the first entry that it is about. */
export function describeDamage({ lost, misfits }: Survey<unknown>, journal: string): Damage[] {
  const problem = (first: number, last: number, fault: string): Damage => ({
    key: entryKey(first),
    message: `${first === last ? "entry" : "entries"} ${describeRanges([[first, last]])} of ${journal} ${fault}`,
  });
  return [
    ...lost.map(([first, last]) => problem(first, last, `${first === last ? "is" : "are"} missing or damaged`)),
    ...misfits.map((number) => problem(number, number, "does not follow the entry before it")),
  ];
}

function applyAnyway(state: CiState, transaction: CiTransaction, position: TransactionPosition): CiState {
  const assumed = assumeEarlier(state, transaction);
  try {
    return ciMachine.apply(assumed, transaction, position);
  } catch (error) {
    if (!hasCode(error, "conflict")) throw error;
    // A run that was archived is found again by its record.
    const isArchived = (id: number): boolean => transaction.type === "archive" && transaction.run === id;
    return { ...assumed, runs: assumed.runs.filter(({ id }) => !isArchived(id)) };
  }
}

/** Infers from a transaction what the lost entries before it must have done, such as starting its run. */
function assumeEarlier(state: CiState, transaction: CiTransaction): CiState {
  const withRun = (id: number): CiState => ({ ...state, nextRun: Math.max(state.nextRun, id + 1) });
  switch (transaction.type) {
    case "consume":
      return { ...state, cursor: transaction.from };
    case "start":
      return withRun(transaction.run - 1);
    case "rerun":
      return { ...withRun(transaction.run.id), runs: state.runs.filter(({ id }) => id !== transaction.run.id) };
    case "plan":
      return withNumbers(withRun(transaction.run), [[transaction.workflow, transaction.number]]);
    case "prune":
      return { ...withRun(transaction.before - 1), runs: state.runs.filter(({ id }) => id >= transaction.before) };
    default:
      return "run" in transaction ? withRun(transaction.run) : state;
  }
}
