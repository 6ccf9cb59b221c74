import { mapConcurrently } from "../concurrently.ts";
import { shortName } from "../git/ref-name.ts";
import type { JournalEntry } from "../journal/entry.ts";
import { isHidden } from "../objects/repo-view.ts";
import { type List, listOf, type PageOptions, pageBounds } from "../page.ts";
import { AUDIT_INDEX_INTERVAL, AuditIndex } from "./indexes/audit-index.ts";
import type { Pusher, Transaction } from "./transaction.ts";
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

/** Who moved which ref when, newest first. `ref` is a full or short name. */
export async function listRefChanges(
  trunk: TrunkRepo,
  options: PageOptions & { ref?: string } = {},
): Promise<List<RefChange>> {
  if (options.ref !== undefined) return listChangesOfRef(trunk, options.ref, options);
  const { limit, offset } = pageBounds(options);
  const page: RefChange[] = [];
  let count = 0;
  for await (const entry of trunk.journal.entriesBackwards()) {
    for (const change of changesInEntry(entry)) {
      // The state also counts the changes in entries that a repair has given up.
      if (count === offset + limit) return listOf(page, Math.max(trunk.state.refChanges, count + 1), options);
      if (count++ >= offset) page.push(change);
    }
  }
  return listOf(page, count, options);
}

/** Reads the entries that are newer than the index, and of the older ones only those that the page shows. */
async function listChangesOfRef(trunk: TrunkRepo, name: string, options: PageOptions): Promise<List<RefChange>> {
  const { limit, offset } = pageBounds(options);
  const { journal } = trunk;
  const isNamed = (ref: string): boolean => name === ref || name === shortName(ref);
  const namedIn = (entry: JournalEntry<Transaction>): RefChange[] =>
    changesInEntry(entry).filter(({ ref }) => isNamed(ref));
  const index = await AuditIndex.read(trunk);
  const histories = [...index.refs].flatMap(([ref, history]) => (isNamed(ref) ? history : []));
  const indexed = index.number;

  const recent: RefChange[][] = [];
  await index.extend(journal.head.number, (entry) => recent.push(namedIn(entry)));
  if (index.number - indexed > AUDIT_INDEX_INTERVAL) await index.write();
  const changes = recent.reverse().flat();
  const total = histories.reduce((sum, { count }) => sum + count, changes.length);
  const wanted = offset < total ? Math.min(offset + limit, total) : 0;

  // The index lists only a ref's last changes. Before the entry `listedFrom`, there may be others.
  const listedFrom = Math.max(
    0,
    ...histories.map(({ count, entries }) => (count > entries.length ? entries[0] : 0) ?? 0),
  );
  const listed = [...new Set(histories.flatMap(({ entries }) => entries))]
    .filter((number) => number >= listedFrom)
    .sort((a, b) => b - a)
    .slice(0, Math.max(wanted - changes.length, 0));
  changes.push(...(await mapConcurrently(listed, 16, async (number) => namedIn(await journal.entry(number)))).flat());
  if (changes.length < wanted) {
    for await (const entry of journal.entriesBackwards(listedFrom - 1)) {
      if (changes.push(...namedIn(entry)) >= wanted) break;
    }
  }
  return listOf(changes.slice(offset, offset + limit), total, options);
}

/** The newest push comes first. */
function changesInEntry({ number, time, transactions }: JournalEntry<Transaction>): RefChange[] {
  const created_at = new Date(time).toISOString();
  return transactions
    .filter((transaction) => transaction.type === "push")
    .reverse()
    .flatMap(({ updates, pusher, options }) =>
      updates
        .filter(({ ref }) => !isHidden(ref))
        .map(({ ref, old: before, new: after, forced }): RefChange => {
          const moved = forced ? "force" : "update";
          const action = before === null ? "create" : after === null ? "delete" : moved;
          return { object: "ref_change", entry: number, created_at, ref, action, before, after, pusher, options };
        }),
    );
}
