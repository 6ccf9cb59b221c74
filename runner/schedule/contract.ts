import type { Conclusion } from "../../lib/ci/results.ts";
import type { Storage, TrunkRepo } from "../../lib/trunk/index.ts";
import type { JobOutcome, JobReporter } from "../execute/contract.ts";
import type { Workflow, WorkflowSource } from "../workflow/model.ts";
import type { EventCommit, JobSoFar, RunFacts } from "../workflow/run.ts";

/** An update of a ref from one commit to another. */
export interface Move {
  ref: string;
  sha: string;
  before?: string;
}

/** What the scheduler reads of a repo's objects. */
export interface Commits {
  /** The files of a commit. */
  source(sha: string): WorkflowSource;
  /** The commits that a move brought, oldest first and `sha` last. Empty if `sha` is not a commit. */
  commits(move: Move): Promise<EventCommit[]>;
  /** The files that a move changed, or undefined if that cannot be known. */
  changedPaths(move: Move): Promise<string[] | undefined>;
  /** The files that a pull request changes: a three-dot diff, as on GitHub. Undefined if it cannot be known. */
  changedSinceMergeBase(tips: { baseSha: string; headSha: string }): Promise<string[] | undefined>;
}

/** A job that this runner has claimed. */
export interface Assignment {
  repo: string;
  trunk: TrunkRepo;
  workflow: Workflow;
  run: RunFacts;
  jobs: JobSoFar[];
  /** The keys of the jobs that this attempt of the run took over from the one before. */
  keptJobs: string[];
  key: string;
  /** The claim's id. */
  claim: string;
  retentionDays: number;
  reporter: JobReporter;
  /** The job is cancelled, and may clean up. */
  signal: AbortSignal;
  /** The job must stop at once, without cleaning up. */
  halt: AbortSignal;
}

/** Throws only before the job has begun: `unavailable` to be called again, anything else to fail the job. */
export type Execute = (assignment: Assignment) => Promise<Pick<JobOutcome, "conclusion" | "outputs" | "handBack">>;

interface OfJob {
  repo: string;
  run: string;
  job: string;
}

export type RunnerEvent =
  | { type: "runner_started"; name: string; labels: string[]; concurrency: number; storage: string }
  | { type: "listening"; host: string; port: number }
  | { type: "draining" }
  | { type: "cancelling" }
  | { type: "run_created"; repo: string; run: string; workflow: string; event: string; ref: string; sha: string }
  | { type: "run_completed"; repo: string; run: string; workflow: string; conclusion: Conclusion; note?: string }
  | ({ type: "job_started"; attempt: number; pickup_seconds: number } & OfJob)
  /** The journal has accepted the job's result. */
  | ({ type: "job_completed"; conclusion: Conclusion; seconds: number } & OfJob)
  /** This runner has found that `runner`, which may be itself, let the job's lease run out. */
  | ({ type: "job_lost"; runner: string } & OfJob)
  | { type: "warning"; repo?: string; message: string };

export interface SchedulerOptions {
  /** Its `world` supplies every clock and random number, so that tests can simulate them. */
  storage: Storage;
  execute: Execute;
  /** Why this machine could not run a job now, such as a full disk. It claims none while there is a reason. */
  machineProblem?(): string | undefined;
  commits(trunk: TrunkRepo): Commits;
  name: string;
  /** In lower case. */
  labels: string[];
  /** In lower case. Default: every repo. */
  repos?: string[];
  /** With 0 it plans runs, and leaves their jobs to others. */
  concurrency: number;
  /** In milliseconds. */
  lease: number;
  /** How often a job is queued again after this runner was lost with it. */
  retries: number;
  vars: Record<string, string>;
  /** End when nothing is left that this runner can do. */
  once?: boolean;
  /** Start no run for a push or a schedule. */
  onlyRequested?: boolean;
  /** End after one job. */
  ephemeral?: boolean;
  /** Take no more jobs, and end when those under way have. */
  drain?: AbortSignal;
  /** Take no more jobs, stop those under way, and end. */
  cancel?: AbortSignal;
  onEvent(event: RunnerEvent): void;
}
