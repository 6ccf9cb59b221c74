import { TrunksError } from "../../errors.ts";
import { git, tryGit } from "../../git/git.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { parseCommit } from "../../objects/commit.ts";
import { summarizeNames } from "../../text.ts";
import { parseSaveDetails, unpushedWorkError } from "../saves/saved-work.ts";
import type { SavedWork } from "../shapes.ts";
import { gitSwitch, ignoredInTheWay } from "./checkout.ts";
import { type Clone, gitFields, headOf, resolveLocal, setUpstream, trackingRef, usingTrunkOf } from "./clone.ts";
import { commitOptions } from "./commits.ts";
import { fetchAll, fetchCommit } from "./fetch.ts";
import { subjectOf } from "./other-work.ts";
import { forgetBranchMoves } from "./removed.ts";
import { countCommits, dirtyFiles } from "./status.ts";

/** Puts a stash back on the list of stashes. Any other save becomes the folder's branch and files. */
export async function restore(clone: Clone, { sha }: Pick<SavedWork, "sha">): Promise<void> {
  await usingTrunkOf(clone, async (trunk) => {
    await fetchAll(clone, trunk);
    await fetchCommit(clone, trunk, sha);
    await forgetBranchMoves(clone);
  });
  const commit = parseCommit(Buffer.from(await git(["cat-file", "commit", sha], clone.git)));
  const { kind, branch, base, merging } = parseSaveDetails(commit);
  const stash = kind === "stash" && commit.parents[1];
  if (stash) {
    await git(["stash", "store", `--message=${await subjectOf(clone, stash)}`, stash], await commitOptions(clone));
    return;
  }

  // Work that was saved before the first commit is applied on top of whatever has been pushed since.
  const from = base ?? (await git(["mktree"], { ...clone.git, input: "" }));
  const local = await resolveLocal(clone, branch ? BRANCHES + branch : "HEAD");
  await requireNoOwnWork(clone, { from, sha, replaced: branch ? local : null });
  if (base) await gitSwitch(clone, branch ? ["--no-track", "--force-create", branch, base] : ["--detach", base]);
  else if (branch && !local && !(await headOf(clone)).sha) {
    await git(["symbolic-ref", "HEAD", BRANCHES + branch], clone.git);
  }
  if (branch && (await resolveLocal(clone, trackingRef(clone, branch)))) await setUpstream(clone, branch);
  await git(["update-index", "-q", "--refresh"], clone.git);
  if (merging.length > 0) return resumeMerge(clone, merging, sha);
  await git(["read-tree", "-m", "-u", from, sha], clone.git);
  await writeChangedFiles(clone, from, sha);
  await git(["reset", "--quiet"], clone.git);
}

async function requireNoOwnWork(
  clone: Clone,
  { from, sha, replaced }: { from: string; sha: string; replaced: string | null },
): Promise<void> {
  const dirty = await dirtyFiles(clone);
  if (dirty.length > 0) throw unpushedWorkError(`changes (${summarizeNames(dirty.map(({ path }) => path))})`);
  if (replaced && (await countCommits(clone, [replaced, "--not", sha, `--remotes=${clone.remote.name}`])) > 0) {
    throw unpushedWorkError("commits that are not pushed");
  }
  const changed = await gitFields(["diff-tree", "-r", "--name-only", "-z", from, sha], clone);
  const paths = await ignoredInTheWay(clone, changed);
  if (paths.length === 0) return;
  const message = `the saved work would replace ${summarizeNames(paths)}, which Git ignores here. Move that away, and restore again.`;
  throw new TrunksError("conflict", message, { data: { paths } });
}

/** In a sparse checkout, Git does not write the changes that lie outside it, and the next save would lack them. */
async function writeChangedFiles(clone: Clone, from: string, sha: string): Promise<void> {
  const raw = { ...clone.git, encoding: "latin1" as const };
  const paths = await git(["diff-tree", "-r", "--name-only", "--diff-filter=d", "-z", from, sha], raw);
  const options = { ...clone.git, config: { "core.sparseCheckout": "false" }, input: Buffer.from(paths, "latin1") };
  await git(["update-index", "--no-skip-worktree", "-z", "--stdin"], options);
  await git(["checkout-index", "--force", "-z", "--stdin"], options);
}

/** Starts the merge again, so that Git knows of its conflicts, and lays the saved files over the result. */
async function resumeMerge(clone: Clone, merging: readonly string[], sha: string): Promise<void> {
  const flags = ["--quiet", "--no-commit", "--no-ff", "--allow-unrelated-histories"];
  const { stderr } = await tryGit(["merge", ...flags, ...merging], await commitOptions(clone));
  if (!(await resolveLocal(clone, "MERGE_HEAD")))
    throw new TrunksError("git_failed", `git merge failed: ${stderr.trim()}`);
  const raw = { ...clone.git, encoding: "latin1" as const };
  const conflicts = await git(["ls-files", "-z", "--unmerged"], raw);
  await git(["read-tree", "--reset", "-u", sha], clone.git);
  await writeChangedFiles(clone, "HEAD", sha);
  // The saved files may hold conflict markers. An entry with mode 0 takes a path out, to make room for its stages.
  const removals = conflicts.replace(/\d+ (\w+) \d(\t[^\0]*\0)/g, "0 $1$2");
  const input = Buffer.from(removals + conflicts, "latin1");
  await git(["update-index", "-z", "--index-info"], { ...clone.git, input });
}
