import type { WorkflowStep } from "../workflow/model.ts";
import type { JobSettings, ResolvedJob } from "../workflow/run.ts";
import type { Values } from "../workflow/template.ts";
import { ActionLoader } from "./actions/load.ts";
import { JobContainers } from "./containers/job-containers.ts";
import type { JobOptions } from "./contract.ts";
import type { CommandFiles } from "./file-commands.ts";
import type { JobFolder } from "./job-folder.ts";
import type { JobLogger } from "./log.ts";
import { ProblemMatchers } from "./matchers.ts";
import { OutputPipe } from "./output-pipe.ts";
import { type ProcessHost, RunnerHost } from "./process-host.ts";
import type { JobResources } from "./resources.ts";

/** The status and stop signals of a list of steps: the job's, or a composite action's. */
export interface FrameControl {
  failed: boolean;
  /** Stops the step under way, unless its `if` still holds. */
  cancel: AbortSignal;
  /** Stops the step under way, and lets no other start. */
  halt: AbortSignal;
}

/** What the steps of one list share. Each composite action has its own, so nothing leaks in or out. */
export interface StepFrame {
  /** The ids of the enclosing steps, which use composite actions. Empty for the job's own steps. */
  path: string[];
  inputs: Values;
  /** The `steps` context. */
  steps: Record<string, Values>;
  /** The `env` of the enclosing steps. */
  env: Record<string, string>;
  /** Overrides for the `github` context. */
  github: Values;
  control: FrameControl;
}

export type Stage = "pre" | "main" | "post";

/** One stage of one step, as it runs. */
export interface StepRun {
  job: JobExecution;
  frame: StepFrame;
  step: WorkflowStep;
  stage: Stage;
  /** The step's `env`, merged over that of the enclosing steps. */
  ownEnv: Record<string, string>;
  /** The `env` context: `ownEnv` over the job's. */
  env: Record<string, string>;
  files: CommandFiles;
  outputs: Record<string, string>;
  /** Shared by the stages of an action. */
  state: Record<string, string>;
  /** Fires when the step must stop, for any reason. */
  signal: AbortSignal;
  /** Fires when even the `always()` steps inside it must stop. */
  halt: AbortSignal;
}

/** The state of a running job, from its first step to its last. */
export class JobExecution implements JobResources {
  readonly plan: ResolvedJob;
  readonly options: JobOptions;
  readonly folder: JobFolder;
  readonly log: JobLogger;
  readonly pipe: OutputPipe;
  readonly host: RunnerHost;
  readonly frame: StepFrame;
  readonly actions: ActionLoader;
  readonly containers: JobContainers;
  readonly matchers = new ProblemMatchers();
  /** The folders that steps have added to the front of PATH, in order. */
  readonly paths: string[] = [];
  /** The state that actions have saved for their later stages, keyed by `stepPath`. */
  readonly states = new Map<string, Record<string, string>>();
  /** The post steps still to run, keyed by `stepPath`, in the order in which their actions first ran. */
  readonly postSteps = new Map<string, () => Promise<unknown>>();
  readonly isDebugging: boolean;
  readonly hostWorkspace: string;
  env: JobSettings["env"] = {};
  defaults: JobSettings["defaults"] = {};
  processHost: ProcessHost;
  echoesCommands = false;

  constructor(plan: ResolvedJob, options: JobOptions, folder: JobFolder, log: JobLogger, control: FrameControl) {
    const { github, inputs, secrets, vars } = plan.contexts;
    const name = String(github.repository).split("/").at(-1) || "repo";
    this.plan = plan;
    this.options = options;
    this.folder = folder;
    this.log = log;
    this.pipe = new OutputPipe(folder.pipe);
    this.host = new RunnerHost(folder, options.settings);
    this.processHost = this.host;
    this.frame = { path: [], inputs, steps: {}, env: {}, github: {}, control };
    this.isDebugging = (secrets.ACTIONS_STEP_DEBUG ?? vars.ACTIONS_STEP_DEBUG)?.toLowerCase() === "true";
    this.hostWorkspace = folder.path("work", name, name);
    this.actions = new ActionLoader(this);
    this.containers = new JobContainers(this);
  }

  /** The workspace's path as steps see it. */
  get workspace(): string {
    return this.processHost.pathOf(this.hostWorkspace);
  }

  /** Sets where steps run. `env` and `defaults` are evaluated again, since they may use the workspace's path. */
  runStepsOn(processHost: ProcessHost): void {
    this.processHost = processHost;
    ({ env: this.env, defaults: this.defaults } = this.plan.settingsAt(this.workspace));
  }

  setVariable(name: string, value: string): void {
    if (name.toUpperCase() !== "NODE_OPTIONS") this.env[name] = value;
    else this.log.annotate("error", "A step may not set NODE_OPTIONS for later ones. Give it under env instead.");
  }

  addPath(folder: string): void {
    if (this.paths.includes(folder)) this.paths.splice(this.paths.indexOf(folder), 1);
    this.paths.unshift(folder);
  }
}
