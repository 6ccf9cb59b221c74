import { existsSync } from "node:fs";
import { cp, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { systemCode } from "../../lib/errors.ts";
import { type GitOptions, git, tryGit } from "../../lib/git/git.ts";
import type { GitIdentity } from "../../lib/git/identity.ts";
import { createRepository, type Repository } from "../../lib/git/repository.ts";

/** A work tree as it is now, as a commit. */
export interface WorkTreeCommit {
  /** Holds what is new, and borrows the rest from the work tree's repository. */
  repository: Repository;
  commit: string;
  /** The commit before it, if its history is there. */
  parent?: string;
  hasHistory: boolean;
}

export interface SnapshotRequest {
  /** The work tree's folder and repository. */
  top: string;
  own: Repository;
  committer: GitIdentity;
  history: boolean;
}

/**
 * Takes every file that `git add --all` would, and writes only under `folder`: not to the index, refs or objects of the
 * work tree. With no changes and the history wanted, the commit is HEAD itself.
 */
export async function takeSnapshot(folder: string, request: SnapshotRequest): Promise<WorkTreeCommit> {
  const { top, own, committer, history } = request;
  const [repository, ownIndex, log, withHistory] = await Promise.all([
    createRepository(folder, own.objectFormat),
    git(["rev-parse", "--path-format=absolute", "--git-path", "index"], { cwd: top }),
    tryGit(["log", "-1", "--no-show-signature", "--format=%H%n%T%n%P%n%B"], { cwd: top }),
    history && isComplete(top, own),
  ]);
  await writeFile(join(repository.objects, "info", "alternates"), `${own.objects}\n`);
  const index = join(folder, "index");
  // With the index's record of sizes and times, Git reads only the files that have changed.
  await cp(ownIndex, index, { preserveTimestamps: true }).catch((error) => {
    if (systemCode(error) !== "ENOENT") throw error;
  });
  const { name, email } = committer;
  const options: GitOptions = {
    cwd: top,
    env: { GIT_INDEX_FILE: index, GIT_OBJECT_DIRECTORY: repository.objects },
    config: { "core.splitIndex": "false", "user.name": name, "user.email": email || "unknown" },
  };
  await git(["add", "--all"], options);
  const tree = await git(["write-tree"], options);

  const [head, headTree, parents = "", ...message] = log.status === 0 ? log.stdout.split("\n") : [];
  const uncommitted = tree !== headTree;
  const parent = withHistory ? head : undefined;
  const snapshot = { repository, hasHistory: parent !== undefined };
  if (parent && !uncommitted) return { ...snapshot, commit: parent, parent: parents.split(" ")[0] || undefined };
  const input = uncommitted ? "Uncommitted changes\n" : message.join("\n");
  const args = ["commit-tree", "--no-gpg-sign", ...(parent ? ["-p", parent] : []), tree];
  return { ...snapshot, commit: await git(args, { ...options, input }), parent };
}

/** A shallow or partial clone lacks objects that a push of its history would need. */
async function isComplete(cwd: string, { shallowFile }: Repository): Promise<boolean> {
  const partial = await tryGit(["config", "--get-regexp", "^remote\\..*\\.promisor$", "true"], { cwd });
  return !existsSync(shallowFile) && partial.status !== 0;
}
