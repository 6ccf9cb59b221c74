import type { Checks } from "../ci/shapes.ts";

// Pull requests as the CLI's JSON and the SDK give them. Times are ISO 8601.

export interface PullRequest {
  object: "pull_request";
  number: number;
  title: string;
  body: string;
  state: "open" | "merged" | "closed";
  draft: boolean;
  author: string;
  /** The two branches' names. */
  head: string;
  base: string;
  /** The tip of the head. */
  sha: string;
  /** Whether it merges into the base as that is now. It is null once it has ended, or where there is no Git to ask. */
  mergeable: boolean | null;
  /** The files that conflict. */
  conflicts: string[];
  /** What CI says of `sha`. */
  checks: Checks;
  created_at: string;
  updated_at: string;
  /** When it was merged or closed. */
  closed_at: string | null;
}

/** What the head changes since it left the base. */
export interface PullRequestDiff {
  object: "pull_request_diff";
  number: number;
  /** A renamed file is listed under both names. */
  files: string[];
  /** As `git diff` prints it. */
  patch: string;
}
