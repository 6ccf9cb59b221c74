// Commits and transfers as the CLI's JSON and the SDK give them. This file imports nothing, so that the SDK's
// declarations need no other package.

export interface Person {
  name: string;
  email: string;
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
