import { TrunksError } from "../../errors.ts";
import { git } from "../../git/git.ts";
import { BRANCHES, shortName } from "../../git/ref-name.ts";
import { plural, summarizeNames } from "../../text.ts";
import { overlapsAny, type TrunkRepo } from "../../trunk/index.ts";
import { type Clone, gitFields, headOf, resolveLocal, setUpstream, trackingRef } from "./clone.ts";
import type { Notify } from "./init.ts";

/**
 * Puts a clone that has just fetched on a branch: the one asked for, else the one it is on, else the default. A branch
 * that is nowhere yet starts from the default.
 */
export async function checkOutBranch(
  clone: Clone,
  trunk: TrunkRepo,
  wanted: string | undefined,
  notify: Notify,
): Promise<void> {
  const head = await headOf(clone);
  const fallback = trunk.state.defaultBranch && shortName(trunk.state.defaultBranch);
  const branch = wanted ?? (head.sha ? head.branch : (fallback ?? head.branch));
  if (branch === null) return;
  const [local, tip, defaultTip] = await Promise.all([
    resolveLocal(clone, BRANCHES + branch),
    resolveLocal(clone, trackingRef(clone, branch)),
    fallback && resolveLocal(clone, trackingRef(clone, fallback)),
  ]);
  const start = tip ?? defaultTip ?? head.sha;

  if (local) {
    if (branch !== head.branch) await gitSwitch(clone, [branch]);
  } else if (head.sha && start) {
    await gitSwitch(clone, ["--no-track", "--create", branch, start]);
  } else {
    if (branch !== head.branch) await git(["symbolic-ref", "HEAD", BRANCHES + branch], clone.git);
    if (start) await fillFolder(clone, start, notify);
  }
  if (tip) await setUpstream(clone, branch);
  if (fallback && defaultTip) {
    await git(["symbolic-ref", trackingRef(clone, "HEAD"), trackingRef(clone, fallback)], clone.git);
  }
}

/** Runs `git switch` safely. By default, Git would overwrite ignored files. */
export async function gitSwitch(clone: Clone, args: readonly string[]): Promise<void> {
  await requireNoStrayCommits(clone);
  await git(["switch", "--quiet", "--no-overwrite-ignore", ...args], clone.git);
}

/** Git only warns when it leaves commits behind that were made on no branch, and later deletes them. */
async function requireNoStrayCommits(clone: Clone): Promise<void> {
  const { branch, sha } = await headOf(clone);
  if (branch || !sha) return;
  const stray = await git(["rev-list", "--max-count=1", sha, "--not", "--glob=refs/*", "--"], clone.git);
  if (stray === "") return;
  throw new TrunksError("conflict", "this folder has commits that are on no branch. Keep them with: git branch NAME");
}

/** The ignored files that writing these paths would replace. */
export async function ignoredInTheWay(clone: Clone, paths: readonly string[]): Promise<string[]> {
  // A folder that is ignored as a whole is listed as one name, since it may hold very many files.
  const args = ["ls-files", "-z", "--others", "--ignored", "--exclude-standard"];
  const isTouched = overlapsAny(paths);
  const coarse = await gitFields([...args, "--directory"], clone);
  if (!coarse.some((path) => isTouched(path.replace(/\/$/, "")))) return [];
  return (await gitFields(args, clone)).filter(isTouched);
}

/** The first checkout. Whatever is in the folder stays as it is, and shows as a change. */
async function fillFolder(clone: Clone, commit: string, notify: Notify): Promise<void> {
  // Read one character for each byte, because file names need not be UTF-8.
  const raw = { git: { ...clone.git, encoding: "latin1" as const } };
  await git(["read-tree", "--reset", commit], clone.git);
  const [paths, inTheWay] = await Promise.all([
    gitFields(["ls-files", "-z", "--cached", "-t"], raw),
    gitFields(["ls-files", "-z", "--killed"], raw),
  ]);
  const blocked = (path: string): boolean => inTheWay.some((file) => path.startsWith(`${file}/`));
  const wanted = paths.filter((line) => line.startsWith("H ") && !blocked(line.slice(2))).map((line) => line.slice(2));
  const input = Buffer.from(wanted.map((path) => `${path}\0`).join(""), "latin1");
  await git(["checkout-index", "--index", "--quiet", "-z", "--stdin"], { ...clone.git, input }).catch((error) => {
    // checkout-index skips files that exist, and then fails with no message. That is expected here.
    if (error?.data?.stderr !== "") throw error;
  });
  // Set HEAD last, so that an interrupted checkout is repeated by the next mount.
  await git(["update-ref", "-m", "trunks mount", "HEAD", commit], clone.git);

  const kept = await gitFields(["diff", "--name-only", "-z"], clone);
  if (kept.length > 0) {
    notify(
      `Kept this folder's own version of ${plural(kept.length, "file")}, now a change to commit or undo: ${summarizeNames(kept)}`,
    );
  }
}
