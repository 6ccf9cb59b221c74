import { createHash } from "node:crypto";
import { existsSync, realpathSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { stateFolder } from "../config/folders.ts";
import type { GitOptions } from "../git/git.ts";
import { UNSET_REPOSITORY_ENV } from "../git/repository.ts";

export const WORK_TREE_MODES = ["plain", "no-git", "virtual"] as const;

/** Holds the repository of a mount that has no `.git`. */
export const LOCAL_FOLDER = ".trunks/local";

/** A folder whose files are under version control: a Git work tree, or a mount that keeps its repository elsewhere. */
export interface WorkTree {
  root: string;
  mode: (typeof WORK_TREE_MODES)[number];
  /** In `plain` mode this may be a file that points to the folder. */
  gitDir: string;
  /** What makes a Git command run in its repository. */
  git: GitOptions;
}

/** Where the repository is, or would be, for a folder in this mode. */
export function workTreeAt(root: string, mode: WorkTree["mode"]): WorkTree {
  if (mode === "plain") {
    // While `.git` is being deleted, Git must not turn to a repository around it.
    const env = { ...UNSET_REPOSITORY_ENV, GIT_CEILING_DIRECTORIES: dirname(root) };
    return { root, mode, gitDir: join(root, ".git"), git: { cwd: root, env } };
  }
  if (mode === "no-git") {
    // Git checks out no path with `.git` in it, so no commit can plant a hook here.
    const gitDir = join(root, LOCAL_FOLDER, "repository", ".git");
    return {
      root,
      mode,
      gitDir,
      git: { cwd: root, env: { ...UNSET_REPOSITORY_ENV, GIT_DIR: gitDir, GIT_WORK_TREE: root } },
    };
  }
  const gitDir = join(stateFolder(), "mounts", createHash("sha256").update(root).digest("hex").slice(0, 32));
  return { root, mode, gitDir, git: { cwd: gitDir, env: { ...UNSET_REPOSITORY_ENV, GIT_DIR: gitDir } } };
}

/** The work tree whose top is this very folder. */
export function ownWorkTree(root: string): WorkTree | undefined {
  return WORK_TREE_MODES.map((mode) => workTreeAt(root, mode)).find(({ gitDir }) => existsSync(gitDir));
}

/** The innermost work tree that holds a folder. */
export function findWorkTree(folder: string = "."): WorkTree | undefined {
  for (let at = realFolder(folder); ; at = dirname(at)) {
    const tree = ownWorkTree(at);
    if (tree || dirname(at) === at) return tree;
  }
}

/** The absolute path without links. The folder need not exist, and may be a mount whose process has died. */
export function realFolder(folder: string): string {
  const path = resolve(folder);
  try {
    return realpathSync(path);
  } catch {
    return dirname(path) === path ? path : join(realFolder(dirname(path)), basename(path));
  }
}
