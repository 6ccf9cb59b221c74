import { existsSync } from "node:fs";
import { storeOriginName } from "../../ci/github-origin.ts";
import { listCommits } from "../../git/commit-graph.ts";
import { git, tryGit } from "../../git/git.ts";
import { gitIdentity } from "../../git/identity.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { isLocalAncestor } from "../../git/repository.ts";
import type { PushOptions, Transfer } from "../../shapes.ts";
import { plural } from "../../text.ts";
import {
  branchConflict,
  findLostWork,
  findOutgoing,
  pushFromRepository,
  type TrunkRepo,
  throwIfRefused,
  transferView,
} from "../../trunk/index.ts";
import { SaveRegistry } from "../saves/registry.ts";
import {
  type Clone,
  currentBranch,
  gitPath,
  headOf,
  repositoryOf,
  resolveLocal,
  setUpstream,
  trackingRef,
  usingTrunkOf,
} from "./clone.ts";
import { fetchAll } from "./fetch.ts";
import type { Notify } from "./init.ts";
import { purgedAmong, RemovedCommits } from "./removed.ts";
import { dirtyFiles } from "./status.ts";

/** Pushes the current branch to the branch of the same name. Never forces. */
export async function pushBranch(clone: Clone, { options }: PushOptions, notify: Notify): Promise<Transfer> {
  const { branch, sha } = await currentBranch(clone);
  const ref = BRANCHES + branch;
  return usingTrunkOf(clone, async (trunk) => {
    const before = trunk.state.refs.get(ref)?.id ?? null;
    if (!sha) return transferView("push", branch, before, before);
    await requireNothingRemoved(clone, trunk, branch, sha);
    await requireNothingPurged(clone, trunk, branch, sha);
    const [repository, pusher] = await Promise.all([repositoryOf(clone), gitIdentity(clone.git), runHook(clone, ref)]);
    const unnamed = await storeOriginName(trunk, repository);
    if (unnamed) notify(unnamed);
    const request = { refspecs: [{ source: sha, ref }], pusher, preferredDefault: ref, options };
    const { refusals, warning } = await pushFromRepository(trunk, repository, request);
    const reason = refusals.get(ref)?.reason;
    if (reason === "moved" || reason === "non-fast-forward") {
      throw branchConflict(branch, `${branch} has commits in the storage that are not here. Pull, and push again.`);
    }
    throwIfRefused(refusals);
    if (warning) notify(warning);
    const lost = await findLostWork(trunk).catch(() => undefined);
    if (lost && !lost.isGivenUp) notify(lost.message);
    await git(["update-ref", "-m", "trunks push", trackingRef(clone, branch), sha], clone.git);
    await setUpstream(clone, branch);
    // Files may have changed or commits been made during the push. Only a save holds those, so it must then stay.
    const isAllPushed = async (): Promise<boolean> =>
      (await dirtyFiles(clone)).length === 0 && (await resolveLocal(clone, ref)) === sha;
    await (await SaveRegistry.of(clone)).dropIfPushed(trunk, branch, pusher, isAllPushed);
    return transferView("push", branch, before, sha);
  });
}

/** A dry run is the one way, in every version of Git, to have it call the pre-push hook as it would for a push. */
async function runHook(clone: Clone, ref: string): Promise<void> {
  if (!existsSync(await gitPath(clone, "hooks/pre-push"))) return;
  await git(["push", "--dry-run", "--quiet", "--force", "--", clone.remote.name, ref], clone.git);
}

export async function fetchBranch(clone: Clone, notify: Notify): Promise<Transfer> {
  const { branch } = await headOf(clone);
  const seen = async (): Promise<string | null> => branch && resolveLocal(clone, trackingRef(clone, branch));
  const before = await seen();
  await usingTrunkOf(clone, (trunk) => fetchAll(clone, trunk, notify));
  return transferView("fetch", branch, before, await seen());
}

/**
 * After someone took the newest commits off a branch, a push from a folder that still has them is a fast-forward, and
 * would put them back. The journal is read only if Git's own record of the branch suggests that.
 */
async function requireNothingRemoved(clone: Clone, trunk: TrunkRepo, branch: string, sha: string): Promise<void> {
  const tip = trunk.state.refs.get(BRANCHES + branch)?.id;
  const [repository, tracking] = [await repositoryOf(clone), trackingRef(clone, branch)];
  if (!tip || !(await isLocalAncestor(repository, tip, sha))) return;
  const seen = (await tryGit(["merge-base", "--fork-point", tracking, sha], clone.git)).stdout.trim();
  if (seen && (await isLocalAncestor(repository, seen, tip))) return;
  const outgoing = await listCommits(repository, [sha], [tip]);
  if (outgoing.size === 0) return;
  const { size } = await (await RemovedCommits.among(clone, trunk, outgoing)).from(BRANCHES + branch);
  if (size === 0) return;
  const fault = `this push would bring back ${plural(size, "commit")} that someone removed from ${branch} in the storage.`;
  throw branchConflict(branch, `${fault} Pull, and push again. To bring them back on purpose: git push`);
}

/** A branch that was made from another before that one was rewritten and purged still holds the purged commits. */
async function requireNothingPurged(clone: Clone, trunk: TrunkRepo, branch: string, sha: string): Promise<void> {
  const { epoch, refs, defaultBranch } = trunk.state;
  if (epoch === 0) return;
  const repository = await repositoryOf(clone);
  const tip = refs.get(BRANCHES + branch)?.id;
  // Such a push is refused anyway, with the advice to pull.
  if (tip && !(await isLocalAncestor(repository, tip, sha))) return;
  const hints = [tip, refs.get(defaultBranch ?? "")?.id].flatMap((id) => id ?? []);
  const { graph } = await findOutgoing(trunk, repository, [sha], hints);
  if (graph.size === 0) return;
  const [purged] = await purgedAmong(trunk, await (await RemovedCommits.among(clone, trunk, graph)).overwritten());
  if (!purged) return;
  const fault = `${branch} holds the commit ${purged.slice(0, 12)}, which was purged from the storage.`;
  const remedy = `Move your commits off it with: git rebase --onto NEW_BASE ${purged.slice(0, 12)}`;
  throw branchConflict(branch, `${fault} ${remedy}. To bring it back on purpose: git push`);
}
