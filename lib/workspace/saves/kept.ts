import { BRANCHES } from "../../git/ref-name.ts";
import { commitsBetween } from "../../objects/history.ts";
import { readJournalBranchMoves, rewrittenTips, type TrunkRepo } from "../../trunk/index.ts";
import type { SavedWork } from "../shapes.ts";
import { listSaved } from "./saved-work.ts";

/** A save that `check --clean` kept. It may be the only copy of someone's work, so cleaning never changes one. */
export interface KeptSave extends SavedWork {
  /** Whether it holds commits that a rewrite or a deletion took off every branch. */
  holds_removed_commits: boolean;
}

export async function keptSaves(trunk: TrunkRepo): Promise<KeptSave[]> {
  const { refs } = await trunk.refresh();
  const saves = await listSaved(trunk);
  if (saves.length === 0) return [];
  const reader = trunk.reader();
  const exclude = [...refs].flatMap(([name, { id }]) => (name.startsWith(BRANCHES) ? id : []));
  const histories = await Promise.all(saves.map(({ sha }) => commitsBetween(reader, { from: sha, exclude })));
  const since = histories.flat().reduce((oldest, { committer }) => Math.min(oldest, committer.time * 1000), Date.now());
  const removed = new Set(rewrittenTips(await readJournalBranchMoves(trunk, since)));
  return saves.map((save, index) => ({
    ...save,
    holds_removed_commits: histories[index]?.some(({ id }) => removed.has(id)) ?? false,
  }));
}
