import * as v from "valibot";
import { countSchema } from "../objects/segment.ts";
import { type Conclusion, conclusionSchema } from "./results.ts";
import { summarizeUnmatched } from "./unmatched.ts";

// What is stored of a run. view.ts turns it into what users see.

export const timeSchema = v.pipe(v.number(), v.minValue(0), v.maxValue(8.64e15));
export const textsSchema = v.record(v.string(), v.string());
/** Ids and hashes become parts of storage keys, so their form is checked strictly. */
export const idSchema = v.pipe(v.string(), v.regex(/^[0-9a-f]{32}$/));
export const hashSchema = v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/));

/** GitHub's activity types, as far as they can happen here. */
export const pullRequestActionSchema = v.picklist([
  "opened",
  "synchronize",
  "reopened",
  "closed",
  "edited",
  "ready_for_review",
  "converted_to_draft",
]);

/** A pull request as it was when something happened to it. */
export const pullRequestActivitySchema = v.object({
  number: countSchema,
  action: pullRequestActionSchema,
  title: v.string(),
  body: v.string(),
  draft: v.boolean(),
  author: v.string(),
  /** The two branches, without `refs/heads/`. */
  head: v.string(),
  base: v.string(),
  headSha: v.string(),
  baseSha: v.string(),
  /** The test merge, or the commit by which it was merged. It is `null` after a conflict. */
  mergeSha: v.nullable(v.string()),
  /** How many commits the head has that the base lacks. */
  commits: countSchema,
  state: v.picklist(["open", "merged", "closed"]),
  createdAt: timeSchema,
});
export type PullRequestActivity = v.InferOutput<typeof pullRequestActivitySchema>;

export const eventSchema = v.object({
  name: v.picklist(["push", "workflow_dispatch", "schedule", "pull_request", "pull_request_target"]),
  ref: v.string(),
  /** The commit to build. */
  sha: v.string(),
  actor: v.string(),
  /** Without `refs/heads/`. */
  defaultBranch: v.string(),
  refProtected: v.boolean(),
  /** Of a push: its trigger's name and time, and what the ref held before and after. */
  trigger: v.optional(v.string()),
  time: v.optional(timeSchema),
  before: v.optional(v.string()),
  after: v.optional(v.string()),
  forced: v.optional(v.boolean()),
  /** Of a push that made a branch or a lightweight tag: a branch whose tip was that commit, in full. */
  baseRef: v.optional(v.string()),
  /** Of a dispatch: as they were given, before the workflow's types and defaults. */
  inputs: v.optional(textsSchema),
  /** Of a schedule: the cron that fired. */
  schedule: v.optional(v.string()),
  /** Of the two pull request events. Such a run is about its head, whatever `ref` and `sha` are. */
  pullRequest: v.optional(pullRequestActivitySchema),
});
export type RunEvent = v.InferOutput<typeof eventSchema>;

const concurrencySchema = v.object({
  group: v.string(),
  cancelInProgress: v.boolean(),
  queue: v.picklist(["single", "max"]),
});
export type ConcurrencySettings = v.InferOutput<typeof concurrencySchema>;

export const claimantSchema = v.object({
  /** Names this attempt at the job, and its log. */
  id: idSchema,
  runner: idSchema,
  runnerName: v.string(),
  /** The claim is lost once its runner's heartbeat has not changed for this many milliseconds. */
  lease: countSchema,
  /** How many lost attempts the job may have had, this one included, and still be queued again. */
  retries: countSchema,
});

const claimSchema = v.object({
  ...claimantSchema.entries,
  startedAt: timeSchema,
  endedAt: v.nullable(timeSchema),
  /** It ended with a result that was accepted. */
  reported: v.boolean(),
});
export type JobClaim = v.InferOutput<typeof claimSchema>;

export const jobIdentitySchema = v.object({ key: v.string(), name: v.string(), needs: v.array(v.string()) });

export const jobPlanSchema = v.object({
  ...jobIdentitySchema.entries,
  labels: v.array(v.string()),
  maxParallel: v.optional(v.object({ group: v.string(), limit: v.number() })),
  /** Outermost first. Jobs of a run with the same `holder` share their place in the group. */
  concurrency: v.array(v.object({ ...concurrencySchema.entries, holder: v.string() })),
  continueOnError: v.boolean(),
});
export type JobPlan = v.InferOutput<typeof jobPlanSchema>;

const jobSchema = v.object({
  ...jobPlanSchema.entries,
  queuedAt: timeSchema,
  /** Its attempts, oldest first. Only the last can be under way. */
  claims: v.array(claimSchema),
  /** It keeps its result from an earlier attempt of the run, and is not run again. */
  kept: v.boolean(),
  /** Its runner is to stop it. */
  stopping: v.boolean(),
  /** Why it was skipped, stopped or failed without a runner's result. */
  message: v.nullable(v.string()),
  conclusion: v.nullable(conclusionSchema),
  outputs: textsSchema,
  completedAt: v.nullable(timeSchema),
});
export type JobState = v.InferOutput<typeof jobSchema>;

export const runSchema = v.object({
  id: countSchema,
  attempt: countSchema,
  /** The records of the attempts before this one, oldest first. */
  earlier: v.array(hashSchema),
  event: eventSchema,
  /** Who asked for this attempt. */
  requestedBy: v.string(),
  /** The workflow's path; until a dispatch is planned, whatever it was called by. */
  workflow: v.string(),
  planned: v.boolean(),
  /** Counts the runs of its workflow. */
  number: v.nullable(countSchema),
  name: v.string(),
  title: v.string(),
  /** The commit of each `owner/repo@ref` whose workflows it calls. */
  pins: textsSchema,
  concurrency: v.nullable(concurrencySchema),
  jobs: v.array(jobSchema),
  /** The run is new or cancelled, or a job has ended, and no runner has yet worked out which jobs come next. */
  due: v.boolean(),
  /** Why it was cancelled. */
  cancelled: v.nullable(v.string()),
  createdAt: timeSchema,
  /** Set once every job has ended and no more will come. */
  completedAt: v.nullable(timeSchema),
});
export type RunState = v.InferOutput<typeof runSchema>;

/** What a list shows of a run. */
const rowSchema = v.object({
  ...v.pick(runSchema, ["id", "attempt", "workflow", "number", "name", "title", "createdAt", "completedAt"]).entries,
  ...v.pick(eventSchema, ["ref", "sha", "actor"]).entries,
  event: eventSchema.entries.name,
  pullRequest: v.optional(v.pick(pullRequestActivitySchema, ["number", "action", "head", "base", "headSha"])),
  startedAt: v.nullable(timeSchema),
  conclusion: v.nullable(conclusionSchema),
  /** How many jobs were skipped for want of a runner, and how to say so. Absent if none was. */
  unmatched: v.optional(v.object({ jobs: countSchema, note: v.string() })),
});
export type RunRow = v.InferOutput<typeof rowSchema>;

export const archivedSchema = v.object({ ...rowSchema.entries, record: hashSchema });
export type ArchivedRun = v.InferOutput<typeof archivedSchema>;

const WORST_FIRST: Conclusion[] = ["failure", "timed_out", "cancelled", "success"];

/** The claim that holds a job now. */
export function activeClaimOf({ claims }: JobState): JobClaim | undefined {
  const last = claims.at(-1);
  return last?.endedAt === null ? last : undefined;
}

export function isQueued(job: JobState): boolean {
  return job.conclusion === null && !activeClaimOf(job);
}

/** A job's conclusion as it counts for its run, after `continue-on-error`. */
export function effectiveConclusion({ conclusion, continueOnError }: JobState): Conclusion | null {
  return continueOnError && (conclusion === "failure" || conclusion === "timed_out") ? "success" : conclusion;
}

export function conclusionOf({ completedAt, cancelled, jobs }: RunState): Conclusion | null {
  if (completedAt === null) return null;
  if (cancelled !== null) return "cancelled";
  const effects = jobs.map(effectiveConclusion);
  return WORST_FIRST.find((conclusion) => effects.includes(conclusion)) ?? "skipped";
}

export function rowOf(run: RunState): RunRow {
  const { id, attempt, workflow, number, name, title, createdAt, completedAt } = run;
  const { name: event, ref, sha, actor } = run.event;
  const listed = { id, attempt, workflow, number, name, title, createdAt, completedAt, ref, sha, actor, event };
  const unmatched = summarizeUnmatched(run.jobs);
  const result = { startedAt: startOf(run), conclusion: conclusionOf(run), ...(unmatched && { unmatched }) };
  return { ...listed, ...pullRequestOf(run.event), ...result };
}

function pullRequestOf({ pullRequest }: RunEvent): Pick<RunRow, "pullRequest"> {
  if (!pullRequest) return {};
  const { number, action, head, base, headSha } = pullRequest;
  return { pullRequest: { number, action, head, base, headSha } };
}

/** When the first job of this attempt was claimed. */
export function startOf({ jobs }: RunState): number | null {
  const starts = jobs.flatMap(({ claims, kept }) => (kept ? [] : claims.map(({ startedAt }) => startedAt)));
  return starts.length > 0 ? Math.min(...starts) : null;
}
