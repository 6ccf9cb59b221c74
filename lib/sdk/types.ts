// The shapes that the SDK gives and the CLI prints as JSON. This file imports only other shapes, so that the
// package's declarations need no other package. Times are ISO 8601, in UTC.

import type { Checks } from "../ci/shapes.ts";

export interface Person {
  name: string;
  email: string;
}

/** What a call works on. */
export interface Scope {
  /** A profile's name or a storage URL. Default: that of the work tree at `cwd`, else the only primary. */
  storage?: string;
  /** Default: that of the work tree at `cwd`. */
  repo?: string;
  /** Default: the current folder. */
  cwd?: string;
}

export interface InRepo {
  /** Default: the one that `Trunks` was made for. */
  repo?: string;
}

export interface Named extends InRepo {
  name: string;
}

export interface Repo {
  object: "repo";
  name: string;
  /** The Git remote. */
  url: string;
  default_branch: string | null;
  object_format: "sha1" | "sha256";
  retention_days: number;
  /** Whether a pushed branch gets a pull request by itself. */
  pull_requests: "auto" | "manual";
  /** What happens to a Windows or macOS job whose label no runner has ever had. */
  unmatched_jobs: "skip" | "fail" | "wait";
  /** What workflows see as `github.repository`. Null if that is the repo's own name. */
  github_repository: string | null;
  created_at: string;
  pushed_at: string | null;
}

export interface Branch {
  object: "branch";
  name: string;
  sha: string;
  default: boolean;
  protected: boolean;
  /** What CI says of its tip. Only `list` and `get` give it, and only in a repo that uses CI. */
  checks?: Checks;
}

export interface Tag {
  object: "tag";
  name: string;
  /** What it leads to, for an annotated tag too. */
  sha: string;
  annotated: boolean;
}

export interface Deleted<Kind extends string> {
  object: Kind;
  name: string;
  deleted: true;
}

export interface Commit {
  object: "commit";
  sha: string;
  parents: string[];
  message: string;
  author: Person;
  created_at: string;
}

export interface Entry {
  object: "entry";
  name: string;
  /** From the top of the repo. */
  path: string;
  type: "file" | "directory" | "symlink" | "submodule";
}

export interface LogLine {
  /** The job's id. */
  job: string;
  /** Of the job, from 1. It goes up when a runner was lost and another took the job. */
  attempt: number;
  /** The step's number; 0 for the job itself. */
  step: number;
  time: string;
  text: string;
}

/** What a push, pull or fetch did to a branch: in the storage, here, or in what is known here of the storage. */
export interface Transfer {
  object: "push" | "pull" | "fetch";
  branch: string | null;
  before: string | null;
  sha: string | null;
  changed: boolean;
}

/** What a checkpoint did. If nothing had changed, `sha` is the commit that was there `before`. */
export interface Checkpoint extends Omit<Transfer, "object"> {
  object: "checkpoint";
}

export interface WriteOptions {
  /** Default: as the file was, and for a new one no. */
  executable?: boolean;
}

export interface PushOptions {
  /** As with `git push -o`, such as `ci.skip`. */
  options?: string[];
}

export interface PullOptions {
  /** Whose version stays where both sides changed the same thing. Default: throw `conflict`. */
  keep?: "ours" | "theirs";
}

export interface ChangedFile {
  path: string;
  change: "added" | "modified" | "deleted" | "conflicted";
}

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
  /** Commits, against the storage; if that is unreachable, against what was last seen of it. */
  ahead: number;
  behind: number;
  dirty: ChangedFile[];
  storage: StorageStatus;
  mirrors: MirrorStatus[];
  watch: WatchStatus | null;
  /** What CI says of `sha`. Absent if the repo does not use CI, or the storage cannot be reached. */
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
