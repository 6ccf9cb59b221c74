import { Ci } from "../ci/ci.ts";
import type { PullRecord } from "../ci/pull-state.ts";
import { hasCode } from "../errors.ts";
import { BRANCHES } from "../git/ref-name.ts";
import { formatCommit, parseCommit } from "../objects/commit.ts";
import { isAncestor } from "../objects/history.ts";
import { rootOf } from "../objects/paths.ts";
import {
  findOutgoingObjects,
  LocalObjects,
  mergeCommits,
  mirrorsLeftBehind,
  type Pusher,
  push,
  Storage,
  TrunkRepo,
  throwIfRefused,
  type UploadObjects,
  uploadLocalObjects,
} from "../trunk/index.ts";
import { hiddenPullRef, hiddenPullRefs, pullNumberOf } from "./refs.ts";
import { PullTracker } from "./tracker.ts";

const TRUNKS: Pusher = { name: "Trunks", email: "trunks@localhost" };

/**
 * Makes the commit that a pull request's runs build, with the parents base and head, and keeps it under a hidden ref.
 * Its dates come from the pull request, so runners that race each other make the same commit.
 */
export async function storeTestMerge(
  trunk: TrunkRepo,
  { number, headSha, baseSha, updatedAt }: Pick<PullRecord, "number" | "headSha" | "baseSha" | "updatedAt">,
): Promise<{ sha: string } | { conflicts: string[] }> {
  const merge = await mergeCommits(trunk, baseSha, headSha);
  if ("conflicts" in merge) return merge;
  const objects = await LocalObjects.open(trunk);
  for (const object of merge.objects) await objects.add(object);
  const author = { ...TRUNKS, time: Math.floor(updatedAt / 1000), zone: "+0000" };
  const parents = [baseSha, headSha];
  const message = `Merge ${headSha} into ${baseSha}\n`;
  const body = formatCommit({ tree: merge.tree, parents, author, committer: author, message });
  const sha = await objects.add({ type: "commit", body });
  const values = { [hiddenPullRef(number, "merge")]: sha, [hiddenPullRef(number, "head")]: headSha };
  await setPullRefs(
    trunk,
    values,
    uploadLocalObjects(objects, await findOutgoingObjects(objects, sha, { bases: parents })),
  );
  return { sha };
}

/** Sets hidden refs of pull requests, whatever they hold now. `null` deletes one. */
export async function setPullRefs(
  trunk: TrunkRepo,
  values: Record<string, string | null>,
  supply?: UploadObjects,
): Promise<void> {
  try {
    await setRefs(trunk, values, supply);
  } catch (error) {
    if (trunk.state.mirrors.length === 0 || !trunk.storage.mirrors.canOpen) throw error;
    // These refs can be made again, so an unreachable mirror must not stop CI. The next push catches it up.
    const { profile, root, reposStore, world } = trunk.storage;
    const primaryOnly = new Storage({ profile, root, reposStore, world, mirrors: mirrorsLeftBehind });
    const onPrimary = new TrunkRepo(primaryOnly, trunk.name, { folder: trunk.folder });
    await onPrimary.require();
    await setRefs(onPrimary, values, supply);
    await trunk.require();
  }
}

async function setRefs(
  trunk: TrunkRepo,
  values: Record<string, string | null>,
  supply: UploadObjects | undefined,
): Promise<void> {
  for (;;) {
    const updates = Object.entries(values)
      .map(([ref, id]) => ({ ref, old: trunk.state.refs.get(ref)?.id ?? null, new: id }))
      .filter((update) => update.old !== update.new);
    if (updates.length === 0) return;
    try {
      return throwIfRefused(
        (await push(trunk, { updates, pusher: TRUNKS, uploadObjects: supply, atomic: true })).refusals,
      );
    } catch (error) {
      if (!hasCode(error, "conflict") || error.data.reason !== "moved") throw error;
    }
  }
}

/** Deletes the hidden refs of one pull request. Its runs can be re-run for as long as the repo retains old commits. */
export function dropPullRefs(trunk: TrunkRepo, number: number): Promise<void> {
  const own = hiddenPullRefs(trunk.state).filter(([ref]) => pullNumberOf(ref) === number);
  return setPullRefs(trunk, Object.fromEntries(own.map(([ref]) => [ref, null])));
}

/**
 * Deletes the hidden refs whose commits are no longer on their branches, or whose pull request has ended. Call it
 * before garbage collection: a test merge must not keep a commit that was purged from its branch.
 */
export async function dropStalePullRefs(trunk: TrunkRepo): Promise<void> {
  if (hiddenPullRefs(trunk.state).length === 0) return;
  const { pulls } = await new PullTracker(new Ci(trunk)).current();
  const reader = trunk.reader();
  const isOnBranch = async (commit: string | undefined, branch: string): Promise<boolean> => {
    const tip = trunk.state.refs.get(BRANCHES + branch)?.id;
    return commit !== undefined && tip !== undefined && isAncestor(reader, commit, tip);
  };
  const isCurrent = async (ref: string, id: string): Promise<boolean> => {
    const pull = pulls.find(({ number }) => number === pullNumberOf(ref));
    if (pull?.state !== "open") return false;
    if (!ref.endsWith("/merge")) return isOnBranch(id, pull.head);
    const [base, head] = parseCommit(await reader.body(id, "commit")).parents;
    return (await isOnBranch(head, pull.head)) && isOnBranch(base, pull.base);
  };
  const stale: Record<string, null> = {};
  for (const [ref, { id }] of hiddenPullRefs(trunk.state)) if (!(await isCurrent(ref, id))) stale[ref] = null;
  await setPullRefs(trunk, stale);
}

/** Whether merging the head would leave the base as it is, as after a squash or a rebase. */
export async function baseHoldsHead(
  trunk: TrunkRepo,
  { baseSha, headSha }: Pick<PullRecord, "headSha" | "baseSha">,
): Promise<boolean> {
  const merge = await mergeCommits(trunk, baseSha, headSha);
  return "tree" in merge && merge.tree === (await rootOf(trunk.reader(), baseSha));
}
