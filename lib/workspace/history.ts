import type { List, PageOptions } from "../page.ts";
import type { Checkpoint, Commit, Person, PullOptions, PushOptions, Transfer } from "../shapes.ts";
import type { Branch, SavedWork, Status } from "./shapes.ts";

/** Version control of one mounted folder: by Git for a real folder, and by its service for a virtual mount. */
export interface MountHistory {
  status(): Promise<Omit<Status, "watch">>;
  /** Commits every change that is not ignored. */
  checkpoint(message: string, author?: Person): Promise<Checkpoint>;
  log(page?: PageOptions): Promise<List<Commit>>;
  push(options?: PushOptions): Promise<Transfer>;
  pull(options?: PullOptions): Promise<Transfer>;
  fetch(): Promise<Transfer>;
  /** Switches to an existing branch. */
  switch(branch: string): Promise<Branch>;
  /** Restores saved work. It refuses if the folder has unpushed work of its own. */
  restore(saved: Pick<SavedWork, "branch" | "base" | "sha">): Promise<void>;
}
