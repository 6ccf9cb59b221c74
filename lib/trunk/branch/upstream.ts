import { BRANCHES } from "../../git/ref-name.ts";
import { parseCommit } from "../../objects/commit.ts";
import { isAncestor, mergeBase } from "../../objects/history.ts";
import { readJournalBranchMoves } from "../branch-history.ts";
import { knownIds } from "../state.ts";
import type { TrunkRepo } from "../trunk.ts";
import type { BranchPosition } from "./position.ts";

/** False once garbage collection has deleted the commit. */
export async function isStored(trunk: TrunkRepo, commit: string): Promise<boolean> {
  return knownIds(trunk.state).has(commit) || (await trunk.reader().has([commit])).size > 0;
}

/** Whether a commit is in the history of `tip`, which is a commit of the trunk. */
export async function isInHistory(trunk: TrunkRepo, commit: string, tip: string | null): Promise<boolean> {
  if (tip === null) return false;
  return commit === tip || ((await isStored(trunk, commit)) && isAncestor(trunk.reader(), commit, tip));
}

/**
 * The commit that local work must build on, in a freshly read trunk. That is normally the tip of its branch. A branch
 * that the storage lacks stays on its base, unless a branch that it shares history with has since been rewritten. A
 * push would then bring back the removed commits, so the work moves to the rewritten branch.
 */
export async function upstreamOf(trunk: TrunkRepo, { branch, base, seen }: BranchPosition): Promise<string | null> {
  const { refs, defaultBranch } = trunk.state;
  const tip = refs.get(BRANCHES + branch)?.id;
  if (tip !== undefined || base === null) return tip ?? null;
  const defaultTip = refs.get(defaultBranch ?? "")?.id ?? null;
  if (!(await isStored(trunk, base))) return defaultTip;
  if (seen?.hash === trunk.journal.head.hash || (await isInHistory(trunk, base, defaultTip))) return base;

  const reader = trunk.reader();
  const since = seen ? 0 : parseCommit(await reader.body(base, "commit")).committer.time * 1000;
  const { moves } = await readJournalBranchMoves(trunk, since, seen && { ...seen, since, moves: [] });
  for (const { ref, from } of moves.filter(({ how }) => how !== "forward")) {
    const rewritten = refs.get(ref)?.id;
    const shared = rewritten && (await isStored(trunk, from)) && (await mergeBase(reader, base, from));
    if (!shared || (await isInHistory(trunk, shared, defaultTip))) continue;
    if (!(await isInHistory(trunk, shared, rewritten))) return rewritten;
  }
  return base;
}
