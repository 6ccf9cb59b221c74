import * as v from "valibot";
import { countSchema } from "../objects/segment.ts";
import { archivedSchema, hashSchema, type RunState, runSchema, timeSchema } from "./run.ts";

export const DAY = 24 * 60 * 60 * 1000;

/** How many runs share a page of the index. */
const PAGE_RUNS = 100;

/** A position among a trunk's triggers. All before it are consumed. */
export const cursorSchema = v.object({ entry: countSchema, index: countSchema });
export type Cursor = v.InferOutput<typeof cursorSchema>;

/** The number of one of the trunk's entries, and the start of its hash. */
export const entryMarkSchema = v.tuple([countSchema, v.string()]);
export type EntryMark = v.InferOutput<typeof entryMarkSchema>;

export const cronSchema = v.object({ workflow: v.string(), cron: v.string(), timezone: v.string() });
export type WorkflowCron = v.InferOutput<typeof cronSchema>;

/** A place in the queue for a concurrency group: of a whole run if `holder` is null, else of a job or a call. */
export const placeSchema = v.object({ group: v.string(), run: countSchema, holder: v.nullable(v.string()) });
export type ConcurrencyPlace = v.InferOutput<typeof placeSchema>;

export const stateSchema = v.object({
  cursor: cursorSchema,
  /** The cursor into the events of the journal of pull requests. */
  pullCursor: v.optional(cursorSchema, { entry: 0, index: 0 }),
  /** The last of the trunk's entries that the cursor has reached, if that was noted. It shows a restore from a backup. */
  lastPassed: v.optional(v.nullable(entryMarkSchema), null),
  /** 2 once the journal holds something that the first release does not know. */
  version: v.optional(v.picklist([1, 2]), 1),
  /** How many triggers the cursor has passed. */
  consumed: countSchema,
  /** The number of the newest CI entry that records which runs its triggers started. */
  lastOutcomes: v.nullable(countSchema),
  /** The runs from `firstRun` up to, but without, `nextRun` exist, unless they are lost. */
  firstRun: countSchema,
  nextRun: countSchema,
  /** The first and last id of each range of runs that damage or a restore has taken, in order. */
  lostRuns: v.optional(v.array(v.tuple([countSchema, countSchema])), []),
  /** The last run number of each workflow. */
  numbers: v.array(v.tuple([v.string(), countSchema])),
  /** The runs that have no record yet, in the order in which they were started. */
  runs: v.array(runSchema),
  /** Runs that have a record, but are not in the index yet. */
  archived: v.array(archivedSchema),
  /** The hash of each page of the index. */
  pages: v.array(v.tuple([countSchema, hashSchema])),
  /** In the order of arrival. The first of a group holds it, and has since `heldAt`. */
  places: v.array(v.object({ ...placeSchema.entries, heldAt: v.nullable(timeSchema) })),
  /** The default branch's crons. Each has been handled up to the time `last`. */
  schedules: v.array(v.object({ ...cronSchema.entries, last: timeSchema })),
  retentionDays: v.number(),
  prunedAt: v.nullable(timeSchema),
});
export type CiState = v.InferOutput<typeof stateSchema>;

export const EMPTY_CI_STATE: CiState = {
  cursor: { entry: 0, index: 0 },
  pullCursor: { entry: 0, index: 0 },
  lastPassed: null,
  version: 1,
  consumed: 0,
  lastOutcomes: null,
  firstRun: 1,
  nextRun: 1,
  lostRuns: [],
  numbers: [],
  runs: [],
  archived: [],
  pages: [],
  places: [],
  schedules: [],
  retentionDays: 90,
  prunedAt: null,
};

export function activeRun({ runs }: CiState, id: number): RunState | undefined {
  return runs.find((run) => run.id === id);
}

export function pageOfRun(id: number): number {
  return Math.floor(id / PAGE_RUNS);
}

export function pageHash({ pages }: CiState, page: number): string | null {
  return pages.find(([number]) => number === page)?.[1] ?? null;
}

export function nextNumber({ numbers }: CiState, workflow: string): number {
  return (numbers.find(([path]) => path === workflow)?.[1] ?? 0) + 1;
}

/** Raises the last run number of each of these workflows, where it is lower. */
export function withNumbers(state: CiState, numbers: CiState["numbers"]): CiState {
  const highest = new Map(state.numbers);
  for (const [workflow, number] of numbers) {
    if (number <= (highest.get(workflow) ?? 0)) continue;
    highest.delete(workflow);
    highest.set(workflow, number);
  }
  return { ...state, numbers: [...highest] };
}

export function isSamePlace(one: ConcurrencyPlace, other: ConcurrencyPlace): boolean {
  return one.group === other.group && one.run === other.run && one.holder === other.holder;
}

export function isSameCron(one: WorkflowCron, other: WorkflowCron): boolean {
  return one.workflow === other.workflow && one.cron === other.cron && one.timezone === other.timezone;
}
