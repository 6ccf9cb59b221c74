// Runs as the CLI's JSON, the SDK and the dashboard give them. Times are ISO 8601. This file imports
// nothing, so that the SDK's declarations need no other package.

export type RunStatus = "queued" | "in_progress" | "completed";

export type Conclusion = "success" | "failure" | "cancelled" | "skipped" | "timed_out";

export interface Run {
  object: "run";
  /** Counts the runs of a repo, from "1". */
  id: string;
  repo: string;
  /** The workflow's name. */
  workflow: string;
  workflow_path: string;
  /** Counts the runs of the workflow. Null until a runner has seen a dispatch. */
  number: number | null;
  /** `run-name`, or the first line of the commit's message. */
  title: string;
  event: "push" | "workflow_dispatch" | "schedule" | "pull_request" | "pull_request_target";
  /** In full. */
  ref: string;
  sha: string;
  /** Only for the two pull request events. Such a run tests `head_sha`, whatever `ref` and `sha` are. */
  pull_request?: { number: number; head: string; base: string; head_sha: string };
  actor: string;
  attempt: number;
  status: RunStatus;
  conclusion: Conclusion | null;
  /** How many jobs were skipped because no runner has their labels. If the run is `skipped` too, nothing was tested. */
  unmatched_jobs: number;
  /** To show beside the conclusion: `9 jobs skipped: no Windows runner`. */
  note: string | null;
  created_at: string;
  started_at: string | null;
  completed_at: string | null;
}

/**
 * `conflict`: the commit's pull request could not be merged, so its `pull_request` workflows did not start. `skipped`:
 * there are runs, but no job of theirs ran. `none`: there is no run, and none is to come.
 */
export type CheckState = "success" | "failure" | "conflict" | "cancelled" | "pending" | "skipped" | "none";

/** What CI says of a commit. */
export interface Checks {
  /** `unknown` if the runs could not be read. */
  state: CheckState | "unknown";
  /** The state in words, with the runs that it is due to. */
  message: string;
  /** The ids of the runs that count, newest first. */
  runs: string[];
}

export interface RunDetails extends Run {
  /** Why it waits as a whole, or was cancelled. */
  message: string | null;
  /** A job appears once those that it needs have ended. */
  jobs: Job[];
}

export interface Job {
  object: "job";
  /** Unique in the run: `test`, `test.2` in a matrix, `deploy/test` in a called workflow. */
  id: string;
  name: string;
  /** Ids. */
  needs: string[];
  labels: string[];
  status: RunStatus;
  conclusion: Conclusion | null;
  /** Why it waits, was skipped or stopped, or failed outside its steps. */
  message: string | null;
  /** How many times a runner has taken it. All but the last were lost with their runner. */
  attempt: number;
  runner: string | null;
  queued_at: string;
  started_at: string | null;
  completed_at: string | null;
  outputs: Record<string, string>;
  steps: Step[];
  annotations: Annotation[];
}

export interface Step {
  /** From 1, in the order of starting. */
  number: number;
  name: string;
  status: "in_progress" | "completed";
  conclusion: Conclusion | null;
  started_at: string;
  completed_at: string | null;
}

export interface Annotation {
  /** The number of the step that made it. */
  step: number;
  level: "error" | "warning" | "notice";
  message: string;
  title?: string;
  file?: string;
  line?: number;
  end_line?: number;
  column?: number;
  end_column?: number;
}
