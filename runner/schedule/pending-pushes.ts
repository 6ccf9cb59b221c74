import { MOST_TAGS } from "../../lib/ci/push-rules.ts";
import { markOf } from "../../lib/ci/rewind.ts";
import type { EntryMark } from "../../lib/ci/state.ts";
import { TAGS } from "../../lib/git/ref-name.ts";
import type { JournalEntry } from "../../lib/journal/entry.ts";
import { type Transaction, type Trigger, type TrunkRepo, triggersOf } from "../../lib/trunk/index.ts";

const READ_AHEAD = 16;

/** What planning needs of one entry of the trunk's journal. */
export interface PendingEntry {
  number: number;
  mark: EntryMark;
  triggers: readonly Trigger[];
  /** The tags that came with too many others in one push. */
  bulkTags: ReadonlySet<string>;
}

/**
 * The trunk's entries that are still to be planned. A pass plans only a few triggers, so these are kept from one pass
 * to the next. Otherwise a push of many refs would be read again for every few of them.
 */
export class PendingPushes {
  readonly #trunk: TrunkRepo;
  /** `null` stands for an entry that a repair has given up. */
  readonly #entries = new Map<number, PendingEntry | null>();
  #rolledBackFrom: unknown;

  constructor(trunk: TrunkRepo) {
    this.#trunk = trunk;
  }

  /** The entries `from` to `to`, both included, oldest first. */
  async *between(from: number, to: number): AsyncGenerator<PendingEntry> {
    for (let number = from; number <= to; number++) {
      this.#forgetIfRolledBack();
      if (!this.#entries.has(number)) await this.#read(number, Math.min(to, number + READ_AHEAD - 1));
      const entry = this.#entries.get(number);
      if (entry) yield entry;
    }
  }

  forgetBefore(first: number): void {
    for (const number of this.#entries.keys()) if (number < first) this.#entries.delete(number);
  }

  /** After a restore from backup, other pushes take the same numbers. */
  #forgetIfRolledBack(): void {
    const { rolledBackFrom } = this.#trunk.journal;
    if (rolledBackFrom !== this.#rolledBackFrom) this.#entries.clear();
    this.#rolledBackFrom = rolledBackFrom;
  }

  async #read(from: number, to: number): Promise<void> {
    const read = new Map<number, PendingEntry>();
    for await (const entry of this.#trunk.journal.entries(from, to)) {
      const { number } = entry;
      read.set(number, { number, mark: markOf(entry), triggers: triggersOf(entry), bulkTags: bulkPushedTags(entry) });
    }
    for (let number = from; number <= to; number++) this.#entries.set(number, read.get(number) ?? null);
  }
}

function bulkPushedTags({ transactions }: JournalEntry<Transaction>): Set<string> {
  const tagsOf = (transaction: Transaction): string[] =>
    transaction.type === "push" ? transaction.updates.flatMap(({ ref }) => (ref.startsWith(TAGS) ? ref : [])) : [];
  return new Set(transactions.map(tagsOf).flatMap((tags) => (tags.length > MOST_TAGS ? tags : [])));
}
