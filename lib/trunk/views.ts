import type { CommitObject as StoredCommit } from "../objects/commit.ts";
import type { Checkpoint, Commit, Transfer } from "../shapes.ts";
import { isoTime } from "../time.ts";

/** A commit may claim any date, so this caps it at the latest that `Date` can represent. */
export function commitTime(seconds: number): string {
  return isoTime(Math.min(seconds * 1000, 8.64e15));
}

export function commitView(sha: string, { parents, message, author }: StoredCommit): Commit {
  return {
    object: "commit",
    sha,
    parents,
    message: message.replace(/\n$/, ""),
    author: { name: author.name, email: author.email },
    created_at: commitTime(author.time),
  };
}

export function transferView<Kind extends (Transfer | Checkpoint)["object"]>(
  object: Kind,
  branch: string | null,
  before: string | null,
  sha: string | null,
): Omit<Transfer, "object"> & { object: Kind } {
  return { object, branch, before, sha, changed: before !== sha };
}
