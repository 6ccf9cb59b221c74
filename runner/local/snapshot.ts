import { cp, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { systemCode } from "../../lib/errors.ts";
import { type GitOptions, git, gitLines, tryGit } from "../../lib/git/git.ts";
import { gitIdentity } from "../../lib/git/identity.ts";
import { createRepository, openLocalRepository, type Repository } from "../../lib/git/repository.ts";

/** A work tree as it is now, as a commit. */
export interface WorkTreeCommit {
  /** Holds what is new, and borrows the rest from the work tree's repository. */
  repository: Repository;
  commit: string;
  /** The commit before it, if its history is there. */
  parent?: string;
  hasHistory: boolean;
}

/**
 * Takes every file that `git add --all` would, and writes only under `folder`: not to the index, refs or objects of the
 * work tree. With no changes and the history wanted, the commit is HEAD itself.
 */
export async function takeSnapshot(top: string, folder: string, want: { history: boolean }): Promise<WorkTreeCommit> {
  const own = await openLocalRepository(top);
  const repository = await createRepository(folder, own.objectFormat);
  await writeFile(join(repository.objects, "info", "alternates"), `${own.objects}\n`);
  const index = join(folder, "index");
  const ownIndex = await git(["rev-parse", "--path-format=absolute", "--git-path", "index"], { cwd: top });
  // With the index's record of sizes and times, Git reads only the files that have changed.
  await cp(ownIndex, index, { preserveTimestamps: true }).catch((error) => {
    if (systemCode(error) !== "ENOENT") throw error;
  });
  const { name, email } = await gitIdentity({ cwd: top });
  const options: GitOptions = {
    cwd: top,
    env: { GIT_INDEX_FILE: index, GIT_OBJECT_DIRECTORY: repository.objects },
    config: { "core.splitIndex": "false", "user.name": name, "user.email": email || "unknown" },
  };
  await git(["add", "--all"], options);
  const tree = await git(["write-tree"], options);

  const log = await tryGit(["log", "-1", "--no-show-signature", "--format=%H%n%T%n%P%n%B"], { cwd: top });
  const [head, headTree, parents = "", ...message] = log.status === 0 ? log.stdout.split("\n") : [];
  const uncommitted = tree !== headTree;
  const parent = want.history && (await isComplete(top)) ? head : undefined;
  const snapshot = { repository, hasHistory: parent !== undefined };
  if (parent && !uncommitted) return { ...snapshot, commit: parent, parent: parents.split(" ")[0] || undefined };
  const input = uncommitted ? "Uncommitted changes\n" : message.join("\n");
  const args = ["commit-tree", "--no-gpg-sign", ...(parent ? ["-p", parent] : []), tree];
  return { ...snapshot, commit: await git(args, { ...options, input }), parent };
}

/** A shallow or partial clone lacks objects that a push of its history would need. */
async function isComplete(cwd: string): Promise<boolean> {
  const [shallow] = await gitLines(["rev-parse", "--is-shallow-repository"], { cwd });
  const partial = await tryGit(["config", "--get-regexp", "^remote\\..*\\.promisor$", "true"], { cwd });
  return shallow !== "true" && partial.status !== 0;
}
