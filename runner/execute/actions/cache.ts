import { randomUUID } from "node:crypto";
import { mkdir, mkdtemp, readdir, rename, stat, utimes } from "node:fs/promises";
import { join } from "node:path";
import { DAY } from "../../../lib/ci/state.ts";
import { systemCode } from "../../../lib/errors.ts";
import { type GitOptions, git } from "../../../lib/git/git.ts";
import { removeTree } from "../job-folder.ts";

const KEEP_UNUSED = 30 * DAY;
/** Kept for only a day: downloads that a crash interrupted, and commits of the repos being built (one per push). */
const SHORT_LIVED = /^(scratch|own)-/;

export const COMMIT = /^([0-9a-f]{40}|[0-9a-f]{64})$/;

/** A path in `<work folder>/actions`, which holds the files of each commit that was fetched, in a folder named after it. */
export function cachePath(workFolder: string, name: string = ""): string {
  return join(workFolder, "actions", name);
}

/** Returns the folder of that name if it is cached, and touches it so that it is not pruned. */
export async function cachedCommit(workFolder: string, name: string): Promise<string | undefined> {
  const [folder, now] = [cachePath(workFolder, name), new Date()];
  return utimes(folder, now, now).then(
    () => folder,
    () => undefined,
  );
}

/** Calls `use` with the Git options of a temporary empty repository that has the same hash format as `commit`. */
export async function withScratchRepository<Result>(
  workFolder: string,
  commit: string,
  use: (repository: GitOptions & { cwd: string }) => Promise<Result>,
): Promise<Result> {
  await mkdir(cachePath(workFolder), { recursive: true, mode: 0o700 });
  const cwd = await mkdtemp(cachePath(workFolder, "scratch-"));
  const env = { GIT_DIR: join(cwd, "git"), GIT_WORK_TREE: undefined, GIT_INDEX_FILE: undefined };
  try {
    const format = commit.length === 64 ? "sha256" : "sha1";
    await git(["init", "--quiet", "--bare", "--template=", `--object-format=${format}`], { cwd, env });
    return await use({ cwd, env });
  } finally {
    await removeTree(cwd);
  }
}

/** Checks a commit of a scratch repository out into the cache, atomically, and returns its folder. */
export async function cacheCommit(
  workFolder: string,
  commit: string,
  repository: GitOptions & { cwd: string },
  name: string = commit,
): Promise<string> {
  const tree = join(repository.cwd, "tree");
  await mkdir(tree);
  // The files are those that were committed, whatever the user's own settings for line endings.
  const config = { "core.autocrlf": "false", "core.eol": "lf", "core.symlinks": "true" };
  const env = { ...repository.env, GIT_WORK_TREE: tree, GIT_CONFIG_GLOBAL: "/dev/null", GIT_CONFIG_NOSYSTEM: "1" };
  await git(["read-tree", "--reset", "-u", commit], { ...repository, env, config });
  await rename(tree, cachePath(workFolder, name)).catch((error: unknown) => {
    if (!["ENOTEMPTY", "EEXIST"].includes(systemCode(error) ?? "")) throw error;
  });
  return cachePath(workFolder, name);
}

/** Removes what no job has used for a while. */
export async function pruneActionCache(workFolder: string): Promise<void> {
  for (const name of await readdir(cachePath(workFolder)).catch(() => [])) {
    const path = cachePath(workFolder, name);
    const age = Date.now() - ((await stat(path).catch(() => undefined))?.mtimeMs ?? Date.now());
    if (age < (SHORT_LIVED.test(name) ? DAY : KEEP_UNUSED)) continue;
    // Rename first, so that no job finds a half-deleted folder under a commit's name.
    const renamed = cachePath(workFolder, `scratch-${randomUUID()}`);
    await rename(path, renamed).then(
      () => removeTree(renamed),
      () => {},
    );
  }
}
