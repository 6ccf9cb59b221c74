import type { ResolvedJob } from "../workflow/run.ts";
import type { JobOptions } from "./contract.ts";
import type { JobFolder } from "./job-folder.ts";
import type { JobLogger } from "./log.ts";

/** The parts of a running job that never change. Loading actions and starting containers need no more than these. */
export interface JobResources {
  readonly plan: ResolvedJob;
  readonly options: JobOptions;
  readonly folder: JobFolder;
  readonly log: JobLogger;
  readonly hostWorkspace: string;
}
