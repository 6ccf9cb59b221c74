import { git } from "../../git/git.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import type { History } from "../history.ts";
import { missingBranch, someOf } from "../names.ts";
import { hasOwnWork } from "../saves/saved-work.ts";
import type { Branch, SavedWork } from "../types.ts";
import { branchView } from "../views.ts";
import { checkOut, switchTo } from "./checkout.ts";
import { type Clone, headOf, resolveLocal, track, trackingRef, usingTrunkOf } from "./clone.ts";
import { checkpoint, log } from "./commits.ts";
import { fetchAll, fetchCommit } from "./fetch.ts";
import { pullBranch } from "./pull.ts";
import { cloneStatus, count, dirtyFiles } from "./status.ts";
import { fetchBranch, pushBranch } from "./transfer.ts";
import type { Notify } from "./wire.ts";

export function cloneHistory(clone: Clone, notify: Notify): History {
  return {
    status: () => cloneStatus(clone),
    checkpoint: (message, author) => checkpoint(clone, message, author),
    log: (page) => log(clone, page),
    push: (options = {}) => pushBranch(clone, options, notify),
    pull: (options = {}) => pullBranch(clone, options, notify),
    fetch: () => fetchBranch(clone),
    switch: (branch) => switchBranch(clone, branch, notify),
    restore: (saved) => restore(clone, saved),
  };
}

function switchBranch(clone: Clone, branch: string, notify: Notify): Promise<Branch> {
  return usingTrunkOf(clone, async (trunk) => {
    const sha = (await resolveLocal(clone, BRANCHES + branch)) ?? trunk.state.refs.get(BRANCHES + branch)?.id;
    if (!sha) throw missingBranch(branch);
    await fetchAll(clone, trunk);
    await checkOut(clone, trunk, branch, notify);
    return branchView(trunk.state, branch, sha);
  });
}

async function restore(clone: Clone, { branch, base, sha }: Pick<SavedWork, "branch" | "base" | "sha">): Promise<void> {
  const dirty = await dirtyFiles(clone);
  if (dirty.length > 0) throw hasOwnWork(`changes (${someOf(dirty.map(({ path }) => path))})`);
  await usingTrunkOf(clone, async (trunk) => {
    await fetchAll(clone, trunk);
    await fetchCommit(clone, trunk, sha);
  });
  const local = await resolveLocal(clone, branch ? BRANCHES + branch : "HEAD");
  if (local && (await count(clone, [local, "--not", sha, `--remotes=${clone.remote.name}`])) > 0) {
    throw hasOwnWork("commits that are not pushed");
  }

  if (base) await switchTo(clone, branch ? ["--no-track", "--force-create", branch, base] : ["--detach", base]);
  else if (branch && !local && !(await headOf(clone)).sha) {
    await git(["symbolic-ref", "HEAD", BRANCHES + branch], clone.git);
  }
  if (branch && (await resolveLocal(clone, trackingRef(clone, branch)))) await track(clone, branch);
  // Work from before any first commit is added to whatever has been pushed since.
  const from = base ?? (await git(["mktree"], { ...clone.git, input: "" }));
  await git(["update-index", "-q", "--refresh"], clone.git);
  await git(["read-tree", "-m", "-u", from, sha], clone.git);
  await git(["reset", "--quiet"], clone.git);
}
