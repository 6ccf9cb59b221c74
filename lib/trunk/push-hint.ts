import type { JournalEntry } from "../journal/entry.ts";
import { ANNOUNCED_MS } from "./hints.ts";
import { refUpdatesIn, type Transaction } from "./transaction.ts";
import { yieldsTrigger } from "./triggers.ts";
import type { TrunkRepo } from "./trunk.ts";

/**
 * Leaves the hint that tells runners of a push. It is sent at the same time as the journal entry, which saves one of
 * the four round trips of a push.
 */
export class PushHint {
  readonly #trunk: TrunkRepo;
  #early: { entry: number; sentAt: number; sent: Promise<void> } | undefined;

  constructor(trunk: TrunkRepo) {
    this.#trunk = trunk;
  }

  /** Call just before trying to append these transactions as the next entry. */
  begin(transactions: readonly Transaction[]): void {
    const { storage, name, journal } = this.#trunk;
    // A store that notifies runners at once would wake them before the entry exists, so there the hint waits.
    if (this.#early || storage.reposStore.watch || !refUpdatesIn(transactions).some(yieldsTrigger)) return;
    const entry = journal.head.number + 1;
    this.#early = { entry, sentAt: storage.world.elapsed(), sent: storage.hint(name, entry) };
  }

  /** Call once the entry is stored. Leaves a new hint if the early one named another entry or is too old. Never fails. */
  async end({ number, transactions }: JournalEntry<Transaction>): Promise<void> {
    const { storage, name } = this.#trunk;
    const early = this.#early;
    const wasRight = early?.entry === number && storage.world.elapsed() - early.sentAt < ANNOUNCED_MS / 2;
    const needsHint = !wasRight && refUpdatesIn(transactions).some(yieldsTrigger);
    await Promise.all([early?.sent, needsHint && storage.hint(name)]);
  }
}
