import { existsSync } from "node:fs";
import { mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { TrunksError } from "../../errors.ts";
import { boundaryOf, listCommits, type ParentMap } from "../../git/commit-graph.ts";
import { git, tryGit } from "../../git/git.ts";
import { rebaseOrMerge } from "../../git/rebase.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { isLocalAncestor } from "../../git/repository.ts";
import { withScratch } from "../../scratch.ts";
import type { PullOptions, Transfer } from "../../shapes.ts";
import { plural } from "../../text.ts";
import {
  branchConflict,
  CHOOSE_A_SIDE,
  fileConflict,
  overlapsAny,
  type TrunkRepo,
  transferView,
  workTreeAt,
} from "../../trunk/index.ts";
import { checkOutBranch, gitSwitch, ignoredInTheWay } from "./checkout.ts";
import {
  type Clone,
  currentBranch,
  gitFields,
  gitPath,
  headOf,
  repositoryOf,
  resolveLocal,
  trackingRef,
  usingTrunkOf,
} from "./clone.ts";
import { commitOptions, unmergedPaths } from "./commits.ts";
import { fetchAll } from "./fetch.ts";
import type { Notify } from "./init.ts";
import { purgedAmong, RemovedCommits } from "./removed.ts";
import { dirtyFiles } from "./status.ts";

interface Sides {
  branch: string;
  ours: string;
  theirs: string;
}

/** The commits that are here and not on the storage's branch. */
interface LocalCommits {
  own: ParentMap;
  /** How many other commits came from that branch, and have since been removed from it. */
  removed: number;
}

/**
 * Fast-forwards, or rebases the local commits, or merges if there is a merge among them. The result is made outside
 * the folder, so a conflict or a crash on the way leaves the folder as it was.
 */
export async function pullBranch(clone: Clone, options: PullOptions, notify: Notify): Promise<Transfer> {
  const { branch, sha } = await currentBranch(clone);
  await usingTrunkOf(clone, async (trunk) => {
    await fetchAll(clone, trunk, notify);
    if (!sha) return checkOutBranch(clone, trunk, trunk.state.refs.has(BRANCHES + branch) ? branch : undefined, notify);
    const theirs = await resolveLocal(clone, trackingRef(clone, branch));
    if (theirs && theirs !== sha) await catchUp(clone, trunk, { branch, ours: sha, theirs }, options, notify);
  });
  const now = await headOf(clone);
  return transferView("pull", now.branch, sha, now.sha);
}

async function catchUp(
  clone: Clone,
  trunk: TrunkRepo,
  sides: Sides,
  { keep }: PullOptions,
  notify: Notify,
): Promise<void> {
  const { branch, ours, theirs } = sides;
  const local = await localCommits(clone, trunk, sides);
  if (local.removed === 0 && (await isLocalAncestor(await repositoryOf(clone), theirs, ours))) return;
  await requireNoOperation(clone);
  const result = local.own.size === 0 ? theirs : await combine(clone, sides, local, keep);
  await moveFolder(clone, sides, result);
  if (local.removed > 0) {
    const what = `${plural(local.removed, "commit")} that someone removed from ${branch} in the storage`;
    notify(`Left out ${what}. Before this pull, the branch was at ${ours}.`);
  }
}

async function localCommits(clone: Clone, trunk: TrunkRepo, { branch, ours, theirs }: Sides): Promise<LocalCommits> {
  const graph = await listCommits(await repositoryOf(clone), [ours], [theirs]);
  if (graph.size === 0) return { own: graph, removed: 0 };
  const commits = await RemovedCommits.among(clone, trunk, graph);
  const [fromHere, fromAnywhere] = await Promise.all([commits.from(BRANCHES + branch), commits.from()]);
  const own = new Map([...graph].filter(([id]) => !fromHere.has(id)));
  const byHand = `Choose the commits to keep with: git rebase --interactive --rebase-merges ${trackingRef(clone, branch)}`;
  const refusal = (fault: string): TrunksError => branchConflict(branch, `${fault} Nothing was changed. ${byHand}`);

  // The user may have merged a branch that was deleted later, so its commits are not dropped without asking.
  const removedElsewhere = [...own.keys()].filter((id) => fromAnywhere.has(id));
  const [purged] = await purgedAmong(trunk, removedElsewhere);
  if (purged) throw refusal(`${branch} holds the commit ${purged.slice(0, 12)}, which was purged from the storage.`);
  if (fromHere.size > 0 && hasMerge(own)) {
    const fault = `someone rewrote ${branch} in the storage, and a merge here builds on the commits that they removed.`;
    throw refusal(fault);
  }
  return { own, removed: fromHere.size };
}

function hasMerge(commits: ParentMap): boolean {
  return [...commits.values()].some((parents) => parents.length > 1);
}

const OPERATIONS = {
  MERGE_HEAD: "merge",
  CHERRY_PICK_HEAD: "cherry-pick",
  REVERT_HEAD: "revert",
  "rebase-apply": "am",
};

/** Refuses during an unfinished merge or the like, because moving the branch would discard its state. */
async function requireNoOperation(clone: Clone): Promise<void> {
  const folder = dirname(await gitPath(clone, "HEAD"));
  const [, command] = Object.entries(OPERATIONS).find(([name]) => existsSync(join(folder, name))) ?? [];
  if (!command) return;
  const remedy = `Finish it with: git ${command} --continue, or undo it with: git ${command} --abort`;
  const data = { paths: await unmergedPaths(clone) };
  throw new TrunksError("conflict", `git ${command} is not finished here. ${remedy}`, { data });
}

/** Returns a commit with the work of both sides. */
function combine(
  clone: Clone,
  { branch, ours, theirs }: Sides,
  { own, removed }: LocalCommits,
  keep: PullOptions["keep"],
): Promise<string> {
  const onto = { commit: theirs, name: `${clone.remote.name}/${branch}` };
  const upstream = removed > 0 ? (boundaryOf(own)[0] ?? theirs) : theirs;
  const request = { onto, upstream, hasMerge: hasMerge(own), keep };
  return inScratchWorkTree(clone, ours, async (scratch) => {
    const options = await commitOptions(scratch);
    const run = (args: string[]): Promise<string> => git(args, options);
    const conflicts = await rebaseOrMerge({ run, read: run }, request);
    if (conflicts.length === 0) return run(["rev-parse", "HEAD"]);
    const byHand = `To merge by hand: git pull ${request.hasMerge ? "--no-rebase" : "--rebase"}`;
    throw fileConflict(branch, conflicts, keep ? byHand : `${CHOOSE_A_SIDE} ${byHand}`);
  });
}

/** A second work tree of the repository, at a commit. It is sparse, so it costs little however many files there are. */
function inScratchWorkTree<Result>(
  clone: Clone,
  commit: string,
  work: (scratch: Clone) => Promise<Result>,
): Promise<Result> {
  return withScratch(async (folder) => {
    const tree = workTreeAt(join(folder, "trunks-pull"), "plain");
    const config = {
      "core.sparseCheckout": "true",
      "core.sparseCheckoutCone": "false",
      "core.fsmonitor": "",
      // Hooks expect the user's files, and the user's other branches must not follow this rebase.
      "core.hooksPath": join(folder, "no-hooks"),
      "rebase.updateRefs": "false",
      "rerere.autoUpdate": "false",
    };
    const scratch = { ...clone, ...tree, git: { ...tree.git, config } };
    const add = ["worktree", "add", "--quiet", "--no-checkout", "--detach", tree.root, commit];
    await git(add, { ...clone.git, env: { ...clone.git.env, GIT_WORK_TREE: undefined } });
    try {
      const patterns = await gitPath(scratch, "info/sparse-checkout");
      await mkdir(dirname(patterns), { recursive: true });
      await writeFile(patterns, ".gitattributes\n");
      await git(["reset", "--quiet", "--hard"], scratch.git);
      return await work(scratch);
    } finally {
      await tryGit(["worktree", "remove", "--force", tree.root], clone.git);
    }
  });
}

/** Changes only the files that differ between the two commits, so what is staged, changed or ignored stays so. */
async function moveFolder(clone: Clone, { branch, ours }: Sides, result: string): Promise<void> {
  const incoming = await gitFields(["diff-tree", "-r", "--name-only", "-z", ours, result], clone);
  const atRisk = (await dirtyFiles(clone)).map(({ path }) => path).filter(overlapsAny(incoming));
  if (atRisk.length > 0) throw fileConflict(branch, atRisk, "Make a checkpoint first, and pull again.");
  const ignored = await ignoredInTheWay(clone, incoming);
  if (ignored.length > 0) throw fileConflict(branch, ignored, "Git ignores it here. Move it away, and pull again.");

  const isFastForward = await isLocalAncestor(await repositoryOf(clone), ours, result);
  const head = await headOf(clone);
  if (head.branch !== branch || head.sha !== ours) {
    const message = `${branch} changed in this folder during the pull. Nothing was lost. Pull again.`;
    throw branchConflict(branch, message);
  }
  if (isFastForward) {
    await git(["merge", "--quiet", "--ff-only", "--no-autostash", "--no-overwrite-ignore", result], clone.git);
  } else {
    await git(["update-ref", "ORIG_HEAD", ours], clone.git);
    await gitSwitch(clone, ["--no-track", "--force-create", branch, result]);
  }
}
