import type { Repository } from "../../git/repository.ts";
import type { TrunkRepo } from "../trunk.ts";

/** One part of `trunks check --repair`. Making a plan changes nothing; the user reads it before it is applied. */
export interface RepairPlan {
  /** What `apply` will do, a sentence each. */
  steps: string[];
  /** What is lost and will not come back, a sentence each. */
  gone: string[];
  /** Throws `conflict` if the storage has changed under the plan, which is then made again. */
  apply(): Promise<void>;
}

export interface RepairContext {
  trunk: TrunkRepo;
  /** The Git repository that the command runs in, if there is one. */
  clone?: Repository;
  /** An empty folder that lasts until the plan has been applied. */
  folder: string;
}

/** Gives nothing if its part needs no repair. Planners run in order, each after the plan before it has been applied. */
export type RepairPlanner = (context: RepairContext) => Promise<RepairPlan | undefined>;
