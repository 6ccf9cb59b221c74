import { TAGS } from "../git/ref-name.ts";
import { isLocalAncestor } from "../git/repository.ts";
import type { SyncContext } from "./sync-context.ts";

/**
 * How a ref of the trunk compares with the same ref on GitHub:
 * - `ahead`: GitHub lacks it, or can be fast-forwarded;
 * - `rewritten`: it was force-pushed in the trunk, and what GitHub has came from there;
 * - `behind`: the trunk lacks it, or can be fast-forwarded;
 * - `diverged`: each side has commits of its own.
 */
type RefComparison = "equal" | "ahead" | "rewritten" | "behind" | "diverged";

export async function compareWithGitHub(sync: SyncContext, ref: string): Promise<RefComparison> {
  const { scratch, records } = sync;
  const [ours, theirs] = [sync.trunkRefs.get(ref)?.id, sync.githubRefs.get(ref)];
  if (ours === theirs) return "equal";
  if (!ours || !theirs) return ours ? "ahead" : "behind";
  // Others build on the base branch, so it is overwritten only if the mirror has recorded that it wrote this commit.
  const cameFromTrunk = async (): Promise<boolean> =>
    records.lastWritten(ref) === theirs || (ref !== sync.base && (await records.wasPushed(ref, theirs)));
  if (ref.startsWith(TAGS)) return (await cameFromTrunk()) ? "rewritten" : "diverged";

  const repository = await scratch.fetchBoth(ours, theirs);
  if (await isLocalAncestor(repository, theirs, ours)) return "ahead";
  if (await cameFromTrunk()) return "rewritten";
  return (await isLocalAncestor(repository, ours, theirs)) ? "behind" : "diverged";
}
