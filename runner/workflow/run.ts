import type { Conclusion } from "../../lib/ci/results.ts";
import type { PullRequestActivity, RunEvent } from "../../lib/ci/run.ts";
import type { Access, InputValues, WorkflowStep } from "./model.ts";
import type { Template, Values } from "./template.ts";

export interface EventPerson {
  name: string;
  email: string;
}

export interface EventCommit {
  id: string;
  tree: string;
  message: string;
  /** ISO 8601. */
  timestamp: string;
  author: EventPerson;
  committer: EventPerson;
}

/** What happened, as plain JSON to keep with the run. */
export interface WorkflowEvent {
  name: RunEvent["name"];
  /** What workflows see as `github.repository`. */
  repository: string;
  /** The repo's name in the storage. Default: `repository`. */
  trunk?: string;
  /** Without `refs/heads/`. */
  defaultBranch: string;
  /** The full name. */
  ref: string;
  /** The commit to build: for an annotated tag, the one that it points to. */
  sha: string;
  actor: string;
  refProtected?: boolean;
  headCommit?: EventCommit;
  /** For a push: what the ref held before. Absent for a new ref. */
  before?: string;
  /** For a push: what the ref holds now, if that is not `sha`, as with an annotated tag. */
  after?: string;
  forced?: boolean;
  /** For a push that made a branch or a lightweight tag: a branch whose tip was that commit, in full. */
  baseRef?: string;
  /** For a push: its commits, oldest first. Default: the head commit. */
  commits?: EventCommit[];
  /** For a dispatch: what `dispatchInputs` gave. */
  inputs?: InputValues;
  /** For a schedule: the cron that fired. */
  schedule?: string;
  /** For `pull_request` and `pull_request_target`. */
  pullRequest?: PullRequestActivity;
}

/** All that planning knows of a run, beside its workflow and its jobs. */
export interface RunFacts {
  event: WorkflowEvent;
  id: string;
  number: number;
  attempt: number;
  /** Who asked for this attempt. Default: the event's actor. */
  triggeringActor?: string;
  vars: Record<string, string>;
  /** Someone has asked to cancel the run. */
  cancelled?: boolean;
}

export interface ConcurrencySetting {
  /** In lower case, since GitHub ignores case. */
  group: string;
  cancelInProgress: boolean;
  /** With `single`, a new run or job cancels the one that is waiting. With `max`, up to 100 wait in order. */
  queue: "single" | "max";
}

export interface JobConcurrency extends ConcurrencySetting {
  /** The job's key, or the key of the call that it is part of. Jobs of a run with the same holder share the group. */
  holder: string;
}

export interface JobIdentity {
  /** Unique in the run and the same on every runner: `test`, `test.2` in a matrix, `deploy/test.2` in a call. */
  key: string;
  /** `test (20, linux)`, `deploy / test`. */
  name: string;
  /** The keys of the jobs that it waited for. */
  needs: string[];
}

/** A job to queue, as plain JSON. */
export interface PlannedJob extends JobIdentity {
  /** A runner must have them all. In lower case. */
  labels: string[];
  matrix?: Values;
  /** For the jobs with this `group`, at most `limit` may run at once. */
  maxParallel?: { group: string; limit: number };
  /** Outermost first. */
  concurrency: JobConcurrency[];
  timeoutMinutes: number;
  continueOnError: boolean;
  permissions: { contents: Access };
}

/** A job that ends without a runner. */
export interface SettledJob extends JobIdentity {
  conclusion: "skipped" | "failure" | "cancelled";
  /** Why. For a failure: file, line and cause. */
  message: string;
}

/** A job that `advance` has named before, whether queued, running or ended. */
export interface JobSoFar {
  key: string;
  /** Absent or `null` until it has ended. It is the raw result: `advance` applies `continue-on-error`. */
  conclusion?: Conclusion | null;
  outputs?: Record<string, string>;
  /** Its result is from an earlier attempt of the run. */
  kept?: boolean;
}

/** What to do next. Applying it leaves nothing more to do until a job ends or the run is cancelled. */
export interface Advance {
  queue: PlannedJob[];
  settle: SettledJob[];
  /** Unfinished jobs to stop: by `fail-fast`, or because the run is cancelled and their `if` no longer holds. */
  cancel: { key: string; message: string }[];
  /** Present once every job has ended, those in `settle` included. */
  conclusion?: Conclusion;
}

export interface JobSettings {
  /** The workflow's `env`, overridden by the job's. */
  env: Record<string, string>;
  defaults: { shell?: string; workingDirectory?: string };
}

/** All that is needed to execute one job. */
export interface ResolvedJob extends PlannedJob {
  /** As in the file. It is `github.job`. */
  id: string;
  steps: WorkflowStep[];
  /** They may read `github.workspace`, which only the executor knows. Throws a `WorkflowError`. */
  settingsAt(workspace: string): JobSettings;
  /** Read these two with `evaluateContainer` and `evaluateServices`. */
  container?: Template;
  services?: Template;
  /** Evaluate with `evaluateStrings` once the steps have ended. */
  outputs?: Template;
  /** The executor adds `env`, `job`, `runner` and `steps`, and to `github` what depends on the machine or the step. */
  contexts: {
    github: Values;
    inputs: Values;
    vars: Record<string, string>;
    secrets: Record<string, string>;
    needs: Values;
    strategy: Values;
    matrix: Values | null;
  };
  /** To add to the `job` context: `workflow_ref`, `workflow_sha`, `workflow_repository` and `workflow_file_path`. */
  jobContext: Values;
}
