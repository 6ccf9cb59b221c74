import { BRANCHES } from "../../lib/git/ref-name.ts";
import type { JournalHead } from "../../lib/journal/machine.ts";
import { type Trigger, type TrunkRepo, type TrunkState, triggersOf } from "../../lib/trunk/index.ts";

/**
 * The `base_ref` of a push's payload: for a new branch or a lightweight tag, another branch whose tip was that commit
 * once the push had landed. The default branch comes first. As on GitHub, an annotated tag has none.
 */
export async function findBaseRef(
  trunk: TrunkRepo,
  head: JournalHead<TrunkState>,
  trigger: Trigger,
): Promise<string | undefined> {
  const { ref, before, after, commit, entry } = trigger;
  if (after === null || after !== commit || (ref.startsWith(BRANCHES) && before !== null)) return undefined;
  // Branches may have moved before a runner came to the push. The first later move of each tells where it was.
  const tips = new Map<string, string | null>();
  const remember = (moved: Trigger): void => void (tips.has(moved.ref) || tips.set(moved.ref, moved.before));
  if (entry < head.number) {
    for await (const later of trunk.journal.entries(entry + 1, head.number)) triggersOf(later).forEach(remember);
  }
  for (const [name, { id }] of head.state.refs) if (!tips.has(name)) tips.set(name, id);
  const branches = [...tips.keys()].filter(
    (name) => name !== ref && name.startsWith(BRANCHES) && tips.get(name) === after,
  );
  return branches.find((name) => name === head.state.defaultBranch) ?? branches.sort()[0];
}
