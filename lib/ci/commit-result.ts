import { mapConcurrently } from "../concurrently.ts";
import { listTreeEntries } from "../objects/paths.ts";
import { typeOfMode } from "../objects/tree.ts";
import { type TrunkRepo, triggersOf } from "../trunk/index.ts";
import type { Ci } from "./ci.ts";
import { commitOfRun, refOfRun, runsOfCommits } from "./list.ts";
import { pendingPullEvents } from "./pull-events.ts";
import { describeConflict, openPulls } from "./pull-state.ts";
import { listWorkflows } from "./push-rules.ts";
import { cursorAfterRewind } from "./rewind.ts";
import type { RunRow } from "./run.ts";
import type { CheckState, Run } from "./shapes.ts";
import { type Cursor, DAY } from "./state.ts";
import { isBefore } from "./triggers.ts";
import { viewRun } from "./view.ts";

/** Each writer dates its entries by its own clock, so one old entry does not prove that those before it are old. */
const OLD_ENTRIES_IN_A_ROW = 16;

/** What CI says of a commit. */
export interface CommitResult {
  /** Only `success` is green: every run has ended, none failed or was cancelled, and at least one succeeded. */
  state: CheckState;
  /** False while a runner has yet to see a push of the commit, so that more runs may come. */
  planned: boolean;
  /**
   * The runs that count, newest first: those for any ref, and those of pull requests whose head is the commit. A run
   * for the closing of a pull request does not test its head, and is left out.
   */
  runs: Run[];
  /** Names the pull request and the files, if a conflict kept `pull_request` workflows from starting. */
  conflict?: string;
}

/** The runs and the result of a commit, given by its whole id. Refresh the trunk first: later pushes are not seen. */
export async function commitResult(ci: Ci, sha: string): Promise<CommitResult> {
  return combineResults(await commitResults(ci, [sha]));
}

/**
 * The result of each commit, in the same order, for the cost of one. With `maxEntries`, at most that many of the
 * entries that no runner has seen are read. If there are more, any of the commits may be in them and none is `planned`.
 */
export async function commitResults(
  ci: Ci,
  shas: readonly string[],
  { maxEntries = Number.POSITIVE_INFINITY }: { maxEntries?: number } = {},
): Promise<CommitResult[]> {
  // The runs and the cursor must come from one state, or a push that is consumed in between would be in neither.
  const state = await ci.refresh();
  const wanted = new Set(shas);
  const mayRun = state.nextRun > 1 ? wanted : await thoseWithWorkflows(ci.trunk, wanted);
  const [rows, unseen, unseenHeads] = await Promise.all([
    runsOfCommits(ci, state, wanted),
    cursorAfterRewind(ci, state).then((cursor) => unseenCommits(ci, cursor, mayRun, maxEntries)),
    unseenPullHeads(ci, state.pullCursor, mayRun),
  ]);
  const conflicting = openPulls(ci.pulls.head.state).filter(({ conflicts }) => conflicts !== null);
  return shas.map((sha) => {
    const own = rows.filter((row) => commitOfRun(row) === sha && row.pullRequest?.action !== "closed");
    const counted = own.filter((row) => !own.some((other) => replaces(other, row)));
    const runs = counted.map((row) => viewRun(ci.trunk.name, row));
    const pull = conflicting.find(({ headSha }) => headSha === sha);
    return resultOfRuns(runs, !unseen.has(sha) && !unseenHeads.has(sha), pull && describeConflict(pull));
  });
}

/** One result for several commits, such as those of one push. */
export function combineResults(results: readonly CommitResult[]): CommitResult {
  const runs = results.flatMap((result) => result.runs).sort((one, other) => Number(other.id) - Number(one.id));
  const planned = results.every((result) => result.planned);
  return resultOfRuns(runs, planned, results.find(({ conflict }) => conflict)?.conflict);
}

/** A failure shows at once, even while other runs go on. */
export function resultOfRuns(runs: Run[], planned: boolean, conflict?: string): CommitResult {
  const states = [...runs.map(stateOfRun), planned ? "none" : "pending", conflict ? "conflict" : "none"];
  const state = WORST_FIRST.find((worst) => states.includes(worst)) ?? "none";
  return { state, planned, runs, ...(conflict && { conflict }) };
}

/** Whether the result can change only by a new push or request. */
export function isFinal({ planned, runs }: CommitResult): boolean {
  return planned && runs.every(({ status }) => status === "completed");
}

/** The newest of the runs that give a result its state. */
export function worstRun<Given extends Run>(newestFirst: readonly Given[]): Given | undefined {
  const { state } = resultOfRuns([...newestFirst], true);
  return newestFirst.find((run) => stateOfRun(run) === state);
}

const WORST_FIRST: CheckState[] = ["failure", "conflict", "cancelled", "pending", "success", "skipped"];

function stateOfRun({ conclusion }: Run): CheckState {
  return conclusion === "timed_out" ? "failure" : (conclusion ?? "pending");
}

/**
 * A run takes the place of an earlier one of the same workflow, event and ref that had ended or was cancelled. A run
 * that was skipped has tested nothing, so it replaces no other.
 */
function replaces(newer: RunRow, older: RunRow): boolean {
  const kindOf = (row: RunRow): string =>
    JSON.stringify([row.workflow, row.event, refOfRun(row), row.pullRequest?.base]);
  if (newer.id <= older.id || newer.conclusion === "skipped" || kindOf(newer) !== kindOf(older)) return false;
  return older.conclusion === "cancelled" || (older.completedAt !== null && older.completedAt <= newer.createdAt);
}

/** Those of the commits that were pushed since the cursor. A runner starts nothing for a push that is over a day old. */
async function unseenCommits(
  { trunk, world }: Ci,
  cursor: Cursor,
  shas: ReadonlySet<string>,
  maxEntries: number,
): Promise<ReadonlySet<string>> {
  const unseen = new Set<string>();
  if (shas.size === 0 || cursor.entry > trunk.journal.head.number) return unseen;
  let [read, old] = [0, 0];
  for await (const entry of trunk.journal.entriesBackwards()) {
    if (++read > maxEntries) return shas;
    old = world.now() - entry.time > DAY ? old + 1 : 0;
    for (const trigger of old > 0 ? [] : triggersOf(entry)) {
      if (trigger.commit && shas.has(trigger.commit) && !isBefore(trigger, cursor)) unseen.add(trigger.commit);
    }
    if (entry.number <= cursor.entry || old === OLD_ENTRIES_IN_A_ROW || unseen.size === shas.size) break;
  }
  return unseen;
}

/**
 * The heads of the pull requests to which something has happened since the cursor. A runner records a conflict before
 * it moves the cursor, so their journal is read after the cursor is.
 */
async function unseenPullHeads(ci: Ci, cursor: Cursor, shas: ReadonlySet<string>): Promise<ReadonlySet<string>> {
  const unseen = new Set<string>();
  if (shas.size === 0) return unseen;
  await ci.pulls.refresh();
  for await (const { pull, time } of pendingPullEvents(ci, cursor)) {
    if (pull.state === "open" && shas.has(pull.headSha) && ci.world.now() - time <= DAY) unseen.add(pull.headSha);
  }
  return unseen;
}

/**
 * A repo that does not use CI has no runner to consume its pushes, and they must not look as if they awaited one.
 * The default branch's workflows count for every commit, since a pull request runs them.
 */
async function thoseWithWorkflows(trunk: TrunkRepo, shas: ReadonlySet<string>): Promise<ReadonlySet<string>> {
  const defaultTip = trunk.state.refs.get(trunk.state.defaultBranch ?? "")?.id;
  if (shas.size === 0 || (defaultTip && (await hasWorkflows(trunk, defaultTip)))) return shas;
  const found = await mapConcurrently([...shas], 16, async (sha) => ((await hasWorkflows(trunk, sha)) ? [sha] : []));
  return new Set(found.flat());
}

/** False too for what is not a commit of the trunk. */
export async function hasWorkflows(trunk: TrunkRepo, sha: string): Promise<boolean> {
  const reader = trunk.reader();
  if ((await reader.has([sha])).size === 0 || (await reader.read(sha)).type !== "commit") return false;
  const listFolder = async (path: string): Promise<string[] | undefined> =>
    (await listTreeEntries(reader, sha, path))
      ?.filter(({ mode }) => typeOfMode(mode) === "blob")
      .map(({ name }) => name);
  return (await listWorkflows({ listFolder })).length > 0;
}
