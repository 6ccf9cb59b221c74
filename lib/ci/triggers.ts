import { readBaseline } from "../journal/baseline.ts";
import { readIntactEntry } from "../journal/entry.ts";
import { type List, listOf, type PageOptions, pageBounds } from "../page.ts";
import { isoTime } from "../time.ts";
import { type Trigger, type TrunkRepo, triggersOf } from "../trunk/index.ts";
import type { Ci } from "./ci.ts";
import type { CiState, Cursor } from "./state.ts";
import type { TriggerOutcome } from "./transaction.ts";

export interface TriggerReport {
  object: "trigger";
  /** `refs/triggers/<entry>.<index>` */
  name: string;
  ref: string;
  before: string | null;
  after: string | null;
  pusher: { name: string; email: string };
  options: string[];
  created_at: string;
  /** `pending` until a runner has seen it. */
  status: "pending" | "consumed";
  /** The ids of the runs that it started. */
  runs: string[];
  /** Why a workflow did not start. Where `workflow` is null: why none did. */
  ignored: { workflow: string | null; reason: string }[];
}

/** How far back the push of a commit is looked for. */
const RECENT_ENTRIES = 1024;

const TOO_OLD = { runs: [], ignored: [{ reason: "it was over a day old when a runner first saw it" }] };
const UNKNOWN = {
  runs: [],
  ignored: [{ reason: "what it started is not on record, since the CI journal was repaired" }],
};

export function isBefore(one: Cursor, other: Cursor): boolean {
  return one.entry < other.entry || (one.entry === other.entry && one.index < other.index);
}

/** The place of the trigger that is called `refs/triggers/<entry>.<index>`. */
export function placeOfTrigger(name: string): Cursor {
  const [, entry = 0, index = 0] = /(\d+)\.(\d+)$/.exec(name) ?? [];
  return { entry: Number(entry), index: Number(index) };
}

/** A repo's triggers, newest first, each with what it started or why it did not. */
export async function listTriggers(ci: Ci, options?: PageOptions): Promise<List<TriggerReport>> {
  const { limit, offset } = pageBounds(options);
  const state = await ci.refresh();
  await ci.trunk.refresh();
  const newest: Trigger[] = [];
  let pending = 0;
  for await (const entry of ci.trunk.journal.entriesBackwards()) {
    if (entry.number < state.cursor.entry && newest.length >= offset + limit) break;
    for (const trigger of triggersOf(entry).reverse()) {
      if (!isBefore(trigger, state.cursor)) pending++;
      if (newest.length < offset + limit) newest.push(trigger);
    }
  }
  return listOf(await reportsOf(ci, state, newest.slice(offset)), state.consumed + pending, options);
}

/** The triggers of the last entry that moved a branch or tag to a commit, if that is among the recent entries. */
export async function lastTriggersOf(ci: Ci, sha: string): Promise<TriggerReport[]> {
  const { journal } = ci.trunk;
  for await (const entry of journal.entriesBackwards()) {
    const triggers = triggersOf(entry).filter(({ commit }) => commit === sha);
    if (triggers.length > 0) return (await reportsOf(ci, ci.state, triggers.reverse())).reverse();
    if (journal.head.number - entry.number >= RECENT_ENTRIES) break;
  }
  return [];
}

/** The commits to which the newest push moved branches and tags. A push that only deleted some is passed over. */
export async function commitsOfNewestPush(trunk: TrunkRepo): Promise<string[]> {
  for await (const entry of trunk.journal.entriesBackwards()) {
    for (const transaction of entry.transactions.toReversed()) {
      const commits = triggersOf({ ...entry, transactions: [transaction] }).flatMap(({ commit }) => commit ?? []);
      if (commits.length > 0) return [...new Set(commits)];
    }
  }
  return [];
}

async function reportsOf(ci: Ci, state: CiState, newestFirst: readonly Trigger[]): Promise<TriggerReport[]> {
  const outcomes = await outcomesBackTo(ci, state, newestFirst.at(-1) ?? state.cursor);
  const isUnexplained = newestFirst.some((trigger) => isBefore(trigger, state.cursor) && !outcomes.has(trigger.name));
  const wasRepaired = isUnexplained && (await readBaseline(ci.journal.store, ci.journal.machine)) !== undefined;
  const unrecorded = wasRepaired ? UNKNOWN : TOO_OLD;
  return newestFirst.map((trigger) =>
    describe(trigger, isBefore(trigger, state.cursor) ? (outcomes.get(trigger.name) ?? unrecorded) : undefined),
  );
}

async function outcomesBackTo(ci: Ci, state: CiState, oldest: Cursor): Promise<Map<string, TriggerOutcome>> {
  const outcomes = new Map<string, TriggerOutcome>();
  let { cursor: reached, lastOutcomes: next } = state;
  while (next !== null && isBefore(oldest, reached)) {
    const entry = await readIntactEntry(ci.journal.store, ci.journal.machine, next);
    if (!entry) break;
    const { number, transactions } = entry;
    const consumes = transactions.filter((transaction) => transaction.type === "consume");
    for (const outcome of consumes.flatMap((consume) => consume.outcomes)) {
      // A trunk that was restored gives a trigger's name out again, so the newest outcome counts.
      if (isBefore(placeOfTrigger(outcome.trigger), reached)) outcomes.set(outcome.trigger, outcome);
    }
    const [first] = consumes;
    if (!first || (first.previous ?? number) >= number) break;
    [reached, next] = [first.from, first.previous];
  }
  return outcomes;
}

function describe(trigger: Trigger, outcome: Omit<TriggerOutcome, "trigger"> | undefined): TriggerReport {
  const { name, ref, before, after, pusher, options, time } = trigger;
  return {
    object: "trigger",
    name,
    ref,
    before,
    after,
    pusher,
    options,
    created_at: isoTime(time),
    status: outcome ? "consumed" : "pending",
    runs: outcome?.runs.map(String) ?? [],
    ignored: outcome?.ignored.map(({ workflow = null, reason }) => ({ workflow, reason })) ?? [],
  };
}
