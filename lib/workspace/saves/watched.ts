import type { SaveDetails } from "./saved-work.ts";

/** One piece of a folder's work at one moment: its files, a branch that is not checked out, or a stash. */
export interface Snapshot extends SaveDetails {
  tree: string;
  /** Whether it holds more than the commit `base`. */
  dirty: boolean;
  /** Git's own commit of a stash. */
  stash?: string;
}

export interface FolderSnapshot extends Snapshot {
  kind: "folder";
  /** The branches that are not checked out, the stashes, and commits that were made on no branch. */
  others: Snapshot[];
  /** Paths that hold work which `tree` lacks. */
  skipped: string[];
}

/** How a commit stands to the storage. */
export interface CommitStanding {
  /**
   * `pushed`: a branch or tag there holds it. `removed`: a branch did, until someone rewrote or deleted that.
   * `local`: neither.
   */
  place: "pushed" | "removed" | "local";
  /** Whether it is, or builds on, a removed commit that a collection has deleted since. */
  needsPurged: boolean;
}

export interface Save extends Snapshot {
  ref: string;
  message: string;
  /** What the ref holds now. */
  previous: string | null;
  /** An earlier save to take as a parent, so that only what is new to it is uploaded. */
  earlier: string | null;
  /** The trunk's count of collections when the commits' standings were judged. */
  epoch: number;
}

/** What a watcher needs of a folder. */
export interface Watched {
  /** Cheap. False only if the last snapshot still stands. */
  hasChanged(): Promise<boolean>;
  snapshot(): Promise<FolderSnapshot>;
  /** Whether the folder has fetched from the repo or pushed to it. */
  hasSeenRepo(): Promise<boolean>;
  /** Judges by the watcher's trunk, which has just been read. */
  standings(commits: readonly string[]): Promise<Map<string, CommitStanding>>;
  /** Whether `commit` is `ancestor` or builds on it. False if that is not known. */
  descends(commit: string, ancestor: string): Promise<boolean>;
  /** Commits and pushes a piece of the last snapshot. Gives nothing if the ref was not at `previous`. */
  send(save: Save): Promise<string | undefined>;
}
