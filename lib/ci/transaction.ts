import * as v from "valibot";
import { countSchema } from "../objects/segment.ts";
import { daysSchema } from "../trunk/index.ts";
import { conclusionSchema } from "./results.ts";
import {
  claimantSchema,
  eventSchema,
  hashSchema,
  idSchema,
  jobIdentitySchema,
  jobPlanSchema,
  runSchema,
  textsSchema,
  timeSchema,
} from "./run.ts";
import { cronSchema, cursorSchema, entryMarkSchema, placeSchema, stateSchema } from "./state.ts";

const outcomeSchema = v.object({
  trigger: v.string(),
  runs: v.array(countSchema),
  /** Why a workflow did not start. Without `workflow`, the reason applies to all of them. */
  ignored: v.array(v.object({ workflow: v.optional(v.string()), reason: v.string() })),
});
export type TriggerOutcome = v.InferOutput<typeof outcomeSchema>;

const ofJob = { run: countSchema, job: v.string() };
const ofClaim = { ...ofJob, claim: idSchema };

export const ciTransactionSchema = v.variant("type", [
  /** Moves the cursor past `count` triggers. Their runs start in the same entry. One without an outcome was too old. */
  v.object({
    type: v.literal("consume"),
    from: cursorSchema,
    to: cursorSchema,
    count: countSchema,
    outcomes: v.array(outcomeSchema),
    /** The state's `lastOutcomes`, so that a reader can walk back through outcomes alone. */
    previous: v.nullable(countSchema),
    /** The new `pullCursor`. Pushes that start no pull request run thus leave a journal that the first release reads. */
    pullCursor: v.optional(cursorSchema),
    /** The trunk's entries that it read. The first release does not note them. */
    passed: v.optional(v.array(entryMarkSchema)),
  }),
  /** Takes the cursor back, because the trunk has lost entries that it had passed. */
  v.object({
    type: v.literal("rewind"),
    ...v.pick(stateSchema, ["cursor", "lastPassed", "consumed", "lastOutcomes"]).entries,
  }),
  /** Skips the run ids and numbers that lost entries gave out, so that none is used twice. */
  v.object({ type: v.literal("skip"), ...v.pick(stateSchema, ["nextRun", "numbers"]).entries }),
  /** Moves `pullCursor` where no trigger is consumed. The runs of the events that it passes start in the same entry. */
  v.object({ type: v.literal("consume-pulls"), pullCursor: cursorSchema }),
  v.object({ type: v.literal("start"), run: countSchema, workflow: v.string(), event: eventSchema }),
  /** Brings an archived run back as its next attempt. */
  v.object({ type: v.literal("rerun"), run: runSchema }),
  /** Records what a runner learned from the run's workflow file. */
  v.object({
    type: v.literal("plan"),
    run: countSchema,
    number: countSchema,
    ...v.pick(runSchema, ["workflow", "name", "title", "pins", "concurrency"]).entries,
  }),
  /** Adds the jobs that have become known. With `complete`, no more will come. */
  v.object({
    type: v.literal("advance"),
    run: countSchema,
    queue: v.array(jobPlanSchema),
    settle: v.array(v.object({ ...jobIdentitySchema.entries, conclusion: conclusionSchema, message: v.string() })),
    complete: v.boolean(),
  }),
  v.object({ type: v.literal("claim"), ...ofJob, claim: claimantSchema }),
  /** Takes back a claim whose job was never begun. */
  v.object({ type: v.literal("release"), ...ofClaim }),
  /** The claim's lease has run out. */
  v.object({ type: v.literal("lose"), ...ofClaim }),
  v.object({ type: v.literal("finish"), ...ofClaim, conclusion: conclusionSchema, outputs: textsSchema }),
  /** Ends a queued job as `conclusion`, or asks the runner of one that is under way to stop it. */
  v.object({ type: v.literal("stop"), ...ofJob, conclusion: conclusionSchema, message: v.string() }),
  /** With `force`, ends the run and all its jobs now. Without, leaves it to the workflow which jobs stop. */
  v.object({ type: v.literal("cancel"), run: countSchema, message: v.string(), force: v.boolean() }),
  /** These two join and leave the queue of a concurrency group. */
  v.object({ type: v.literal("enter"), ...placeSchema.entries }),
  v.object({ type: v.literal("leave"), ...placeSchema.entries }),
  /** The record of a completed run is stored. */
  v.object({ type: v.literal("archive"), run: countSchema, record: hashSchema }),
  /** A new version of an index page is stored. It holds the rows of the old version and the newly archived runs. */
  v.object({ type: v.literal("index"), page: countSchema, hash: hashSchema }),
  /** The crons of the default branch. */
  v.object({ type: v.literal("schedule"), crons: v.array(cronSchema) }),
  /** The cron's ticks up to `time` are dealt with. Its run starts in the same entry. */
  v.object({ type: v.literal("tick"), ...cronSchema.entries, time: timeSchema }),
  v.object({ type: v.literal("configure"), retentionDays: daysSchema }),
  /** The runs before this one no longer exist, and their keys may be deleted. */
  v.object({ type: v.literal("prune"), before: countSchema }),
]);
export type CiTransaction = v.InferOutput<typeof ciTransactionSchema>;
export type CiTransactionOf<Type extends CiTransaction["type"]> = Extract<CiTransaction, { type: Type }>;
