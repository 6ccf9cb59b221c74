import type { Followed } from "../ci/pull-state.ts";
import { BRANCHES, shortName } from "../git/ref-name.ts";
import { type JournalEntry, readEntryHash } from "../journal/entry.ts";
import type { JournalHead } from "../journal/machine.ts";
import { type Transaction, type Trigger, type TrunkRepo, type TrunkState, triggersOf } from "../trunk/index.ts";

/** A push that creates more branches than this is an import, and opens no pull request. */
const MAX_NEW_BRANCHES = 3;

/** How far back to look in a repo whose pushes have never been followed, such as one that an older release wrote. */
const FIRST_ENTRIES = 256;

export interface BranchMove extends Trigger {
  /** Without `refs/heads/`. */
  branch: string;
  isImport: boolean;
}

export interface NewMoves {
  /** The moves of each entry that has any, oldest first. */
  entries: BranchMove[][];
  /** The last entry that was read. */
  followed: Followed;
}

/** Reads the branch updates after the journal entry `since`, up to `head`. */
export async function readNewMoves(
  trunk: TrunkRepo,
  head: JournalHead<TrunkState>,
  since: Followed | null,
): Promise<NewMoves> {
  if (since?.hash === head.hash) return { entries: [], followed: since };
  const entries: BranchMove[][] = [];
  let time = since?.time ?? 0;
  for await (const entry of entriesAfter(trunk, head, since)) {
    const moves = movesOf(entry);
    if (moves.length > 0) entries.push(moves);
    time = Math.max(time, entry.time);
  }
  return { entries, followed: { number: head.number, hash: head.hash ?? "", time } };
}

async function* entriesAfter(
  { journal, store }: TrunkRepo,
  head: JournalHead<TrunkState>,
  since: Followed | null,
): AsyncGenerator<JournalEntry<Transaction>> {
  if (since && since.number < head.number && (await readEntryHash(store, since.number)) === since.hash) {
    return yield* journal.entries(since.number + 1, head.number);
  }
  // If `since` is no longer in the journal, the trunk was restored from a backup. Then only the times tell what is new.
  for await (const entry of journal.entries(Math.max(head.number - FIRST_ENTRIES, 0), head.number)) {
    if (!since || entry.time > since.time) yield entry;
  }
}

function movesOf(entry: JournalEntry<Transaction>): BranchMove[] {
  const imported = new Set(
    entry.transactions.flatMap((transaction) => {
      const updates = transaction.type === "push" ? transaction.updates : [];
      const created = updates.filter(({ ref, old }) => old === null && ref.startsWith(BRANCHES));
      return created.length > MAX_NEW_BRANCHES ? updates.map(({ ref }) => ref) : [];
    }),
  );
  return triggersOf(entry)
    .filter(({ ref }) => ref.startsWith(BRANCHES))
    .map((trigger) => ({ ...trigger, branch: shortName(trigger.ref), isImport: imported.has(trigger.ref) }));
}
