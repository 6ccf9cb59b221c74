import type { FilePosition, FileProblem, Scalar, Template } from "./template.ts";

interface StepBase {
  at: FilePosition;
  /** As written, or generated as GitHub does (`__run`, `__run_2`, `__actions_checkout`). It is `github.action`. */
  id: string;
  /** Whether the file gave the id, so that the step appears in the `steps` context. */
  hasId: boolean;
  name?: Template;
  if?: Template;
  env?: Template;
  continueOnError?: Template;
  timeoutMinutes?: Template;
}

export interface RunStep extends StepBase {
  kind: "run";
  run: Template;
  shell?: Template;
  workingDirectory?: Template;
}

export interface UsesStep extends StepBase {
  kind: "uses";
  /** As written. */
  uses: string;
  action: ActionReference;
  with?: Template;
}

export type WorkflowStep = RunStep | UsesStep;

export type ActionReference =
  /** `./path`, in the workspace. */
  | { kind: "local"; path: string }
  | { kind: "docker"; image: string }
  /** `$/path`, in the repository of the file that says so. `bindSelf` turns it into one of the others. */
  | { kind: "self"; path: string }
  /** `owner/repo[/path]@ref`. `path` is empty for the root. `own`: it is the repo being built, at the run's commit. */
  | { kind: "repository"; repository: string; path: string; ref: string; own?: boolean };

export type Access = "none" | "read" | "write";

interface JobBase {
  at: FilePosition;
  id: string;
  name?: Template;
  /** Job ids, in the letter case in which those jobs are declared. */
  needs: string[];
  if?: Template;
  strategy?: Template;
  concurrency?: Template;
  /** What `permissions` gives `contents`, if the key is there. */
  contents?: Access;
  /** An unsupported feature that the job uses. The job fails with this instead of starting. */
  refusal?: FileProblem;
}

export interface StepsJob extends JobBase {
  kind: "steps";
  runsOn: Template;
  timeoutMinutes?: Template;
  continueOnError?: Template;
  env?: Template;
  /** `defaults.run`. */
  defaults?: Template;
  container?: Template;
  services?: Template;
  outputs?: Template;
  steps: WorkflowStep[];
}

/** A job that calls a reusable workflow. */
export interface CallJob extends JobBase {
  kind: "call";
  uses: Template;
  with?: Template;
  secrets?: Template | "inherit";
}

export type WorkflowJob = StepsJob | CallJob;

export interface Input {
  at: FilePosition;
  name: string;
  description: string;
  type: "string" | "boolean" | "number" | "choice" | "environment";
  required: boolean;
  default?: Template;
  /** The values that a `choice` allows. */
  options: string[];
}

export type InputValues = Record<string, Scalar>;

export interface TriggerFilter {
  /** The key that it was written under, such as `branches-ignore`. */
  key: string;
  patterns: string[];
}

export interface CronTrigger {
  cron: string;
  /** An IANA name. Default UTC. */
  timezone?: string;
}

export type PullRequestEventName = "pull_request" | "pull_request_target";

export interface PullRequestTrigger {
  /** The activity types, if the workflow names any. */
  types?: string[];
  /** Applies to the base. */
  branches?: TriggerFilter;
  paths?: TriggerFilter;
}

export interface Triggers extends Partial<Record<PullRequestEventName, PullRequestTrigger>> {
  /** Every event that `on` names, supported or not. */
  events: string[];
  push?: { branches?: TriggerFilter; tags?: TriggerFilter; paths?: TriggerFilter };
  dispatch?: { inputs: Input[] };
  call?: { inputs: Input[]; secrets: { name: string; required: boolean }[]; outputs: Record<string, Template> };
  schedule: CronTrigger[];
}

export interface WorkflowFile {
  /** From the root of its repository. */
  path: string;
  /** `name`, or else the path. */
  name: string;
  runName?: Template;
  on: Triggers;
  env?: Template;
  /** `defaults.run`. */
  defaults?: Template;
  concurrency?: Template;
  contents?: Access;
  /** Each after the jobs that it needs, and otherwise in the file's order. */
  jobs: WorkflowJob[];
  warnings: FileProblem[];
}

/** A file together with every workflow that it calls. */
export interface Workflow extends WorkflowFile {
  /** The called workflows, by the id of the calling job. */
  calls: Map<string, Workflow>;
  /** Absent for a file of the commit being built. */
  origin?: { repository: string; ref: string; commit: string };
}

/** The files of one commit, or of a work tree. */
export interface Files {
  readFile(path: string): Promise<Uint8Array | undefined>;
}

export interface WorkflowSource extends Files {
  /** The names of the files directly in a folder, or `undefined` if there is no such folder. */
  listFolder(path: string): Promise<string[] | undefined>;
  /** For `uses: owner/repo/…@ref`. An `unavailable` error is passed on, to be tried again; any other fails the run. */
  openRepository?(repository: string, ref: string): Promise<Files & { commit: string }>;
}
