import type { ArtifactView } from "../../lib/ci/blobs/artifacts.ts";
import type { LogPart, Summary } from "../../lib/ci/logs/read.ts";
import type { QueuedJob } from "../../lib/ci/queue.ts";
import type { StepRecord } from "../../lib/ci/results.ts";
import type { Runner } from "../../lib/ci/runners.ts";
import type { Run, RunDetails } from "../../lib/ci/view.ts";
import type { List } from "../../lib/page.ts";
import type { Input } from "../../runner/workflow/model.ts";

/** What the browser gets from each `GET /api/<name>`. Only the dashboard's own pages may rely on it. */
export interface Answers {
  storage: { label: string };
  repos: List<RepoSummary>;
  fleet: { runners: Runner[]; queue: QueuedJob[] };
  refs: { defaultBranch: string | null; refs: string[] };
  workflows: WorkflowSummary[];
  runs: List<Run>;
  run: RunDetails & { attempts: number };
  outline: OutlinedJob[];
  summaries: Summary[];
  artifacts: ArtifactView[];
  log: LogPart;
  /** The steps of one attempt at a job. */
  steps: StepRecord[];
}

export interface RepoSummary {
  name: string;
  /** Newest first. */
  runs: Run[];
  /** Why the repo cannot be read, if so. */
  problem?: string;
}

export interface WorkflowSummary {
  path: string;
  name: string;
  /** Present if it can be started by hand. */
  inputs?: FormInput[];
}

export interface FormInput extends Omit<Input, "at" | "default"> {
  default: string;
}

/** A job as its workflow's file has it, before a matrix or a call makes several of it. */
export interface OutlinedJob {
  id: string;
  name: string;
  needs: string[];
}
