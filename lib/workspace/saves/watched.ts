import type { SaveDetails } from "./saved-work.ts";

/** One piece of a folder's work at one moment: its files, a branch that is not checked out, or a stash. */
export interface WorkSnapshot extends SaveDetails {
  tree: string;
  /** Whether it holds more than the commit `base`. */
  dirty: boolean;
  /** Git's own commit of a stash. */
  stash?: string;
}

export interface FolderSnapshot extends WorkSnapshot {
  kind: "folder";
  /** The branches that are not checked out, the stashes, and commits that were made on no branch. */
  others: WorkSnapshot[];
  /** Paths that hold work which `tree` lacks. */
  skipped: string[];
  /** Whether `tree` has an earlier version of a big file that is still being written. */
  isPartial: boolean;
}

/** Whether the storage has a commit. */
export interface CommitPushStatus {
  /**
   * `pushed`: a branch or tag there holds it. `removed`: a branch did, until someone rewrote or deleted that.
   * `local`: neither.
   */
  state: "pushed" | "removed" | "local";
  /** Whether it is, or builds on, a removed commit that has since been garbage collected. */
  needsPurged: boolean;
}

export interface Save extends WorkSnapshot {
  ref: string;
  message: string;
  /** What the ref holds now. */
  previous: string | null;
  /** An earlier save to take as a parent, so that only what is new to it is uploaded. */
  earlier: string | null;
  /** The trunk's garbage collection epoch when the status of the commits was checked. */
  epoch: number;
}

/** What a watcher needs of a folder. */
export interface WatchedFolder {
  /** A cheap check. It returns false only if the last snapshot is still accurate. */
  hasChanged(): Promise<boolean>;
  /** Unless it `isUrgent`, a big file that is still being written may be left as the last snapshot had it. */
  snapshot(options: { isUrgent: boolean }): Promise<FolderSnapshot>;
  /** Whether the folder has fetched from the repo or pushed to it. */
  hasSeenRepo(): Promise<boolean>;
  /** Checks commits against the watcher's trunk, which must be freshly read. */
  pushStatuses(commits: readonly string[]): Promise<Map<string, CommitPushStatus>>;
  /** Whether `commit` is `ancestor` or builds on it. False if that is not known. */
  descends(commit: string, ancestor: string): Promise<boolean>;
  /** Commits and pushes one part of the last snapshot. Returns its id, or nothing if the ref was not at `previous`. */
  send(save: Save): Promise<string | undefined>;
}
