import type { List, PageOptions } from "../page.ts";
import type { Checkpoint, Commit, Person, PullOptions, PushOptions, Transfer } from "../trunk/shapes.ts";
import type { Branch, SavedWork, Status } from "./shapes.ts";

/** Version control of one mounted folder. Git does it for a real folder, and its own process for a virtual mount. */
export interface History {
  status(): Promise<Omit<Status, "watch">>;
  /** Commits every change that is not ignored. */
  checkpoint(message: string, author?: Person): Promise<Checkpoint>;
  log(page?: PageOptions): Promise<List<Commit>>;
  push(options?: PushOptions): Promise<Transfer>;
  pull(options?: PullOptions): Promise<Transfer>;
  fetch(): Promise<Transfer>;
  /** To a branch that exists. */
  switch(branch: string): Promise<Branch>;
  /** Makes a folder that has no work of its own as it was when this was saved. */
  restore(saved: Pick<SavedWork, "branch" | "base" | "sha">): Promise<void>;
}
