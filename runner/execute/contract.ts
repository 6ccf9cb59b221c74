import type { Annotation, Conclusion, StepRecord } from "../../lib/ci/results.ts";
import type { Store } from "../../lib/store/store.ts";

export interface JobOptions {
  settings: ExecutorSettings;
  /** `runner.name`. */
  runnerName: string;
  reporter: JobReporter;
  access?: JobAccess;
  /** The storage's root, where vendored actions are looked for. */
  store?: Store;
  /** Shown at the start of the job's log. */
  notes?: string[];
  /** Cancels the job as GitHub does: steps whose `if` still holds, such as `always()`, get 5 more minutes. */
  signal?: AbortSignal;
  /** Cancels the job and runs no further step, for a runner that has lost its claim or must exit. */
  halt?: AbortSignal;
}

/** Receives a job's steps, log and annotations. All text is masked before it gets here. */
export interface JobReporter {
  /** Called when a step starts and again when it ends; a skipped step only ends. Steps never overlap. */
  step(step: StepRecord): void;
  /**
   * Lines of the step under way, without their endings. Groups and messages start with `##[group]`, `##[endgroup]`,
   * `##[error]`, `##[warning]`, `##[notice]` or `##[debug]`. While a returned promise is pending the step's output is
   * not read, though a few more calls may come. If it rejects, the job is cancelled.
   */
  log(step: number, lines: string[]): void | Promise<void>;
  annotation(annotation: Annotation): void;
  /** What the step wrote to `GITHUB_STEP_SUMMARY`. */
  summary(step: number, markdown: string): void;
}

export interface JobOutcome {
  /** Before the job's own `continue-on-error`. */
  conclusion: Exclude<Conclusion, "skipped">;
  /** Outputs that contain a secret are left out, with a warning. */
  outputs: Record<string, string>;
  steps: StepRecord[];
  /** Set if this machine caused the failure, so the job should run elsewhere. `hasStarted`: a workflow step has run. */
  handBack?: { reason: string; hasStarted: boolean };
}

/** What a runner decides once, for all of its jobs. */
export interface ExecutorSettings {
  /** Holds workspaces, fetched actions and the tool cache. Several runners may share it. */
  workFolder: string;
  /** Where the steps of a job without `container:` run. */
  executor: "host" | "container";
  /** For the container executor: the image of each `runs-on` label. A label may end in `*`. */
  images: Record<string, string>;
  /** `docker`, `podman` or a path. Default: the first of the two on PATH. */
  engine?: string;
  /** `owner/repo` is appended to this to get the Git URL of an action. */
  actionSource: string;
  /** Variables of the runner that steps on the host get, beside the allow-list. */
  passEnv: string[];
  /** Node programs for the JavaScript actions that ask for their version, by major version. */
  actionNodes: Record<number, string>;
  /** A job's log is cut off after this many bytes. */
  logLimit: number;
}

/** How a job reaches the job service, which serves its repo, caches and artifacts. */
export interface JobAccess {
  /** Environment variables for every step. */
  env: Record<string, string>;
  /** Masked in the log. */
  token: string;
  /** Where the service listens on 127.0.0.1. In a container, the same address leads to it. */
  port: number;
}
