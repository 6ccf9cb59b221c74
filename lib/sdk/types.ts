// The shapes that the SDK gives and the CLI prints as JSON. This file imports only other shapes, so that the
// package's declarations need no other package. Times are ISO 8601, in UTC.

/** What a call works on. */
export interface ClientScope {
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

export interface Tag {
  object: "tag";
  name: string;
  /** The commit that it points to. An annotated tag is peeled. */
  sha: string;
  annotated: boolean;
}

export interface Deleted<Kind extends string> {
  object: Kind;
  name: string;
  deleted: true;
}

export interface LogLine {
  /** The job's id. */
  job: string;
  /** The job's attempt, from 1. It goes up when a runner was lost and another took the job. */
  attempt: number;
  /** The step's number; 0 for the job itself. */
  step: number;
  time: string;
  text: string;
}
