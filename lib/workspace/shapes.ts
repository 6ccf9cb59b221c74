import type { Checks } from "../ci/shapes.ts";
import type { ChangedFile, Person } from "../shapes.ts";

// Mounted folders as the CLI's JSON and the SDK give them.

export interface StorageStatus {
  /** Empty for a storage that was given by its URL. */
  name: string;
  url: string;
  /** `empty`: the repo is not there yet. */
  state: "ok" | "empty" | "unreachable";
  error: string | null;
}

export interface MirrorStatus {
  name: string;
  url: string;
  state: "level" | "behind" | "forked" | "unreachable";
  /** How many entries of the journal it lacks. */
  behind: number | null;
  error: string | null;
}

export interface Status {
  object: "status";
  repo: string;
  path: string;
  mode: "plain" | "no-git" | "virtual";
  /** `null` when HEAD is detached. */
  branch: string | null;
  sha: string | null;
  /** Counts of commits, compared with the storage, or with the last fetch if the storage is unreachable. */
  ahead: number;
  behind: number;
  dirty: ChangedFile[];
  storage: StorageStatus;
  mirrors: MirrorStatus[];
  watch: WatchStatus | null;
  /** The CI status of `sha`. Absent if the repo does not use CI, or the storage cannot be reached. */
  checks?: Checks;
}

export interface WatchStatus {
  pid: number;
  /** When the storage was last known to hold everything in the folder. */
  saved_at: string | null;
  /** Why the last try failed. */
  error: string | null;
  /** Work in the folder that is not saved although nothing failed, each with the reason. Absent if there is none. */
  left_out?: string[];
}

/** Work that a watcher saved and that nobody has pushed. */
export interface SavedWork {
  object: "saved_work";
  id: string;
  /** A folder's files with the branch that was checked out, the commits of another branch or of none, or a stash. */
  kind: "folder" | "branch" | "stash";
  branch: string | null;
  /** The commit that was checked out, which need not have been pushed. */
  base: string | null;
  /** A commit that holds the files as they were. */
  sha: string;
  author: Person;
  host: string;
  /** The same for all saves of one folder. `null` if the save does not say. */
  folder: string | null;
  saved_at: string;
}

export interface Branch {
  object: "branch";
  name: string;
  sha: string;
  default: boolean;
  protected: boolean;
  /** The CI status of its tip. Only `list` and `get` return it, and only in a repo that uses CI. */
  checks?: Checks;
}
