import { shortName } from "../git/ref-name.ts";
import { isHidden } from "../objects/repo-view.ts";
import { type List, listOf, type PageOptions, pageBounds } from "../page.ts";
import type { Pusher } from "./transaction.ts";
import type { TrunkRepo } from "./trunk.ts";

export interface RefChange {
  object: "ref_change";
  /** The number of the journal entry. */
  entry: number;
  created_at: string;
  ref: string;
  action: "create" | "update" | "force" | "delete";
  before: string | null;
  after: string | null;
  pusher: Pusher;
  options: string[];
}

/** Who moved which ref when, newest first. With `ref`, a full or short name, the whole journal is read. */
export async function listRefChanges(
  trunk: TrunkRepo,
  options: PageOptions & { ref?: string } = {},
): Promise<List<RefChange>> {
  const { limit, offset } = pageBounds(options);
  const { ref } = options;
  const page: RefChange[] = [];
  let count = 0;
  let isComplete = true;
  for await (const change of changesOf(trunk)) {
    isComplete = ref !== undefined || count < offset + limit;
    if (!isComplete) break;
    if (ref !== undefined && ref !== change.ref && ref !== shortName(change.ref)) continue;
    if (count++ >= offset && page.length < limit) page.push(change);
  }
  // The state also counts the changes in entries that a repair has given up.
  return listOf(page, isComplete ? count : Math.max(trunk.state.refChanges, count + 1), options);
}

async function* changesOf({ journal }: TrunkRepo): AsyncGenerator<RefChange> {
  for await (const { number, time, transactions } of journal.entriesBackwards()) {
    for (const { updates, pusher, options } of transactions
      .filter((transaction) => transaction.type === "push")
      .reverse()) {
      for (const { ref, old: before, new: after, forced } of updates.filter(({ ref }) => !isHidden(ref))) {
        const moved = forced ? "force" : "update";
        const action = before === null ? "create" : after === null ? "delete" : moved;
        const created_at = new Date(time).toISOString();
        yield { object: "ref_change", entry: number, created_at, ref, action, before, after, pusher, options };
      }
    }
  }
}
