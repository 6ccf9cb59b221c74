import { BRANCHES } from "../../lib/git/ref-name.ts";
import type { JournalHead } from "../../lib/journal/machine.ts";
import type { Trigger, TrunkState } from "../../lib/trunk/index.ts";
import type { PendingEntry, PendingPushes } from "./pending-pushes.ts";

/** Where the branches were once an entry had landed. */
interface Branches {
  tips: ReadonlyMap<string, string | null>;
  /** In alphabetical order. */
  namesByCommit: ReadonlyMap<string | null, readonly string[]>;
}

/** All triggers of an entry share one answer, so a push of many branches does not go through them all for each. */
const branchesByEntry = new WeakMap<PendingEntry, Branches>();

/**
 * The `base_ref` of a push's payload: for a new branch or a lightweight tag, another branch whose tip was that commit
 * once the push had landed. The default branch comes first. As on GitHub, an annotated tag has none.
 */
export async function findBaseRef(
  pending: PendingPushes,
  head: JournalHead<TrunkState>,
  entry: PendingEntry,
  { ref, before, after, commit }: Trigger,
): Promise<string | undefined> {
  if (after === null || after !== commit || (ref.startsWith(BRANCHES) && before !== null)) return undefined;
  const branches = branchesByEntry.get(entry) ?? (await branchesAfter(pending, head, entry.number));
  branchesByEntry.set(entry, branches);
  const { defaultBranch } = head.state;
  if (defaultBranch && defaultBranch !== ref && branches.tips.get(defaultBranch) === after) return defaultBranch;
  return branches.namesByCommit.get(after)?.find((name) => name !== ref);
}

async function branchesAfter(pending: PendingPushes, head: JournalHead<TrunkState>, entry: number): Promise<Branches> {
  // Branches may have moved before a runner came to the push. The first later move of each tells where it was.
  const tips = new Map<string, string | null>();
  const remember = (name: string, id: string | null): void => {
    if (name.startsWith(BRANCHES) && !tips.has(name)) tips.set(name, id);
  };
  for await (const { triggers } of pending.between(entry + 1, head.number)) {
    for (const { ref, before } of triggers) remember(ref, before);
  }
  for (const [name, { id }] of head.state.refs) remember(name, id);

  const namesByCommit = new Map<string | null, string[]>();
  for (const name of [...tips.keys()].sort()) {
    const id = tips.get(name) ?? null;
    const names = namesByCommit.get(id) ?? [];
    names.push(name);
    namesByCommit.set(id, names);
  }
  return { tips, namesByCommit };
}
