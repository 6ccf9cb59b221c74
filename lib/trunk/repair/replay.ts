import { hasCode } from "../../errors.ts";
import type { Gap } from "../../journal/baseline.ts";
import { advanceHead, type JournalEntry } from "../../journal/entry.ts";
import { emptyHead, type JournalHead, type TransactionPosition } from "../../journal/machine.ts";
import { unlessDamaged } from "../check/journal.ts";
import { trunkMachine } from "../machine.ts";
import { knownIds, type Ref, type TrunkState } from "../state.ts";
import type { Push, RefUpdate, Transaction } from "../transaction.ts";

/** Replays what is left of a damaged journal, in order, and keeps what a repair needs to know about it. */
export class JournalReplay {
  head: JournalHead<TrunkState> = emptyHead(trunkMachine);
  /** The state is the one that the journal had. Otherwise it lacks the changes of some lost entries. */
  isExact = true;
  readonly gaps: Gap[] = [];
  /** The last number at which an entry was lost or did not follow the one before it, or -1. */
  lastFault = -1;
  rebuiltAt = -1;
  /** The values of each ref since it was last created or forced, oldest first. */
  readonly values = new Map<string, Ref[]>();
  /** Every value that a surviving entry names, or that the state had before a gap. */
  readonly named = new Set<string>();
  /** The updates that came with each segment since the last rebuild, by the segment's id. */
  readonly pushed = new Map<string, RefUpdate[]>();
  /** The hash of the last entry that was taken. */
  #previous: string | null = null;

  /** Passes over the entries up to `last`, which are lost. */
  skipTo(last: number): void {
    if (last <= this.head.number) return;
    if (this.isExact) for (const id of knownIds(this.head.state)) this.named.add(id);
    const open = this.gaps.at(-1)?.[1] === this.head.number ? this.gaps.pop() : undefined;
    this.gaps.push([open?.[0] ?? this.head.number + 1, last]);
    this.head = { ...this.head, number: last, hash: null };
    this.isExact = false;
    this.lastFault = last;
  }

  /** Continues from a state that was kept elsewhere, for the entry that has just been taken or skipped. */
  resume(head: JournalHead<TrunkState>): void {
    this.head = head;
    this.#previous = head.hash;
    this.isExact = true;
  }

  take(entry: JournalEntry<Transaction>): void {
    const { number, hash, time, transactions, repair } = entry;
    const followed =
      this.isExact || repair ? unlessDamaged(() => advanceHead(trunkMachine, this.head, entry, "")) : undefined;
    if (!followed && (this.isExact || entry.parent !== this.#previous)) this.lastFault = number;
    if (followed && repair) {
      this.rebuiltAt = number;
      this.pushed.clear();
    }
    const force = (state: TrunkState, transaction: Transaction, index: number): TrunkState =>
      applyAnyway(state, transaction, { number, index, time });
    this.head = followed ?? { number, hash, state: transactions.reduce(force, this.head.state) };
    this.isExact = followed !== undefined;
    this.#previous = hash;
    for (const transaction of transactions) if (transaction.type === "push") this.#note(transaction);
  }

  #note({ updates, segments }: Push): void {
    for (const { id } of segments) this.pushed.set(id, updates);
    for (const { ref, old, new: id, peeled, forced } of updates) {
      // The value before a force push may have been purged on purpose, so a repair must never go back to it.
      const values = forced || old === null ? [] : (this.values.get(ref) ?? []);
      if (id !== null) values.push(peeled ? { id, peeled } : { id });
      this.values.set(ref, values);
      for (const value of [old, id]) if (value) this.named.add(value);
    }
  }
}

/** Applies a transaction to a state that lacks some earlier ones, by first making its preconditions hold. */
function applyAnyway(before: TrunkState, transaction: Transaction, position: TransactionPosition): TrunkState {
  let state = before;
  if (state.status === "absent" && transaction.type !== "create")
    state = { ...state, status: "live", createdAt: position.time };
  if ("epoch" in transaction) state = { ...state, epoch: transaction.epoch };
  const { refs, segments } = state;
  const isLive = (id: string): boolean => segments.some((segment) => segment.id === id);
  let fitted = transaction;
  if (fitted.type === "push") {
    fitted = {
      ...fitted,
      updates: fitted.updates.map((update) => ({ ...update, old: refs.get(update.ref)?.id ?? null })),
    };
  } else if (fitted.type === "merge") {
    fitted = { ...fitted, dropped: fitted.dropped.filter(isLive) };
  } else if (fitted.type === "collect") {
    fitted = { ...fitted, dropped: fitted.dropped.filter(isLive), orphans: fitted.orphans.filter((id) => !isLive(id)) };
  }
  try {
    return trunkMachine.apply(state, fitted, position);
  } catch (error) {
    if (hasCode(error, "conflict")) return state;
    throw error;
  }
}
