import { backoffDelay } from "../backoff.ts";
import { hasCode, messageOf, TrunksError } from "../errors.ts";
import { createMutex } from "../mutex.ts";
import type { Store } from "../store/store.ts";
import { realWorld, type World } from "../world.ts";
import { advanceHead, entryKey, type JournalEntry, parseEntry, readEntry, readEntryBytes, sealEntry } from "./entry.ts";
import { emptyHead, type JournalHead, type Machine, type TransactionPosition } from "./machine.ts";
import { readRange } from "./range.ts";
import { confirmEnd, readToEnd } from "./read.ts";
import { SNAPSHOT_INTERVAL, writeSnapshot } from "./snapshot.ts";

/**
 * Decides what to append to the given state: nothing, if it returns no transactions or throws. It is called again
 * whenever another writer gets there first, and must not append to the same `Journal` itself.
 */
export type AppendProposal<State, Transaction> = (state: State) => Transaction[] | Promise<Transaction[]>;

export interface Appended<State, Transaction> {
  /** The entry, which may hold other proposals' transactions too. */
  entry: JournalEntry<Transaction>;
  /** The proposal's own transactions, and the place of the first of them in the entry. */
  transactions: Transaction[];
  index: number;
  /** The state just after them. */
  state: State;
}

export interface JournalOptions<State> {
  world?: World;
  /** A head cached by an earlier process. It is checked against the store before it is trusted. */
  remembered?: JournalHead<State>;
  /** Called each time that `rolledBackFrom` changes, once `head` is the storage's present one. */
  onRollback?(seen: JournalHead<State>): void;
}

interface PendingAppend<State, Transaction> {
  propose: AppendProposal<State, Transaction>;
  refresh: boolean;
  resolve(result: Appended<State, Transaction> | undefined): void;
  reject(error: unknown): void;
}

/** A read looks at the next entry and the one after it. Otherwise a lost entry would pass for the end of the journal. */
const LOOKAHEAD = 2;
/** Only one writer wins in each round trip, so competing writers spread their retries over many round trips. */
const RACE_BACKOFF = { first: 20, max: 4000, factor: 3, jitter: 1 };

/** A sequence of entries in a store, and the state that they fold to. Any number of machines may append at once. */
export class Journal<State, Transaction> {
  readonly store: Store;
  readonly machine: Machine<State, Transaction>;
  readonly #world: World;
  readonly #onRollback: JournalOptions<State>["onRollback"];
  #head: JournalHead<State>;
  #rolledBackFrom: JournalHead<State> | undefined;
  #remembered: JournalHead<State> | undefined;
  readonly #readMutex = createMutex();
  #waiting: PendingAppend<State, Transaction>[] = [];
  #appending = false;
  #isEndUnconfirmed = false;

  constructor(store: Store, machine: Machine<State, Transaction>, options: JournalOptions<State> = {}) {
    this.store = store;
    this.machine = machine;
    this.#world = options.world ?? realWorld;
    this.#head = emptyHead(machine);
    this.#remembered = options.remembered;
    this.#onRollback = options.onRollback;
  }

  /** The newest head that this object has seen. Empty until the first `refresh` or `append`. */
  get head(): JournalHead<State> {
    return this.#head;
  }

  /**
   * The last head that this object had, or was given as `remembered`, from which the stored journal did not continue:
   * the storage was restored from a backup, the journal was deleted, or a repair rebuilt its state. It is another
   * object each time that this happens. Reading and appending go on from what is stored.
   */
  get rolledBackFrom(): JournalHead<State> | undefined {
    return this.#rolledBackFrom;
  }

  /**
   * Reads to the end. The state holds every entry that was there when this was called.
   * With nothing new it costs `1 + lookahead` requests; a larger `lookahead` saves a round when there is.
   */
  async refresh({ lookahead = LOOKAHEAD }: { lookahead?: number } = {}): Promise<State> {
    await this.#read(lookahead);
    return this.#head.state;
  }

  /**
   * Appends what `propose` returns for the newest state, and resolves once that is durable; or to `undefined`, if it
   * returns nothing. Proposals that wait at the same time share an entry. Throws what `propose` or the machine throws,
   * and `outcome_unknown` if the store went away at the deciding write.
   *
   * Pass `refresh: false` only just after a `refresh`: if the journal was deleted since, the entry would be lost.
   */
  append(
    propose: AppendProposal<State, Transaction>,
    { refresh = true }: { refresh?: boolean } = {},
  ): Promise<Appended<State, Transaction> | undefined> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ propose, refresh, resolve, reject });
      if (!this.#appending) void this.#drain();
    });
  }

  /** Appends an entry that was sealed elsewhere. Returns false if it does not follow the head or loses the race. */
  async adopt(entry: JournalEntry<Transaction>): Promise<boolean> {
    const head = this.#head;
    if (entry.number !== head.number + 1 || entry.parent !== head.hash) return false;
    return this.#commit(entry, advanceHead(this.machine, head, entry, this.store.url));
  }

  /** An entry that is known to exist. */
  entry(number: number): Promise<JournalEntry<Transaction>> {
    return readEntry(this.store, this.machine, number);
  }

  /** The entries `from` to `to`, both included, oldest first. Numbers that a repair has given up are skipped. */
  entries(from: number, to: number = this.#head.number): AsyncGenerator<JournalEntry<Transaction>> {
    return readRange(this.store, this.machine, { from, to, step: 1 });
  }

  /** The entries from `from` down to 0, newest first. Numbers that a repair has given up are skipped. */
  entriesBackwards(from: number = this.#head.number): AsyncGenerator<JournalEntry<Transaction>> {
    return readRange(this.store, this.machine, { from, to: 0, step: -1 });
  }

  #read(window: number): Promise<void> {
    return this.#readMutex(async () => {
      const before = this.#head;
      const start = this.#remembered ?? before;
      const firstWindow = Math.max(window, start.number < 0 ? 4 : LOOKAHEAD);
      const { head, rolledBack, isUnconfirmed } = await readToEnd(this.store, this.machine, start, {
        firstWindow,
        isRemembered: start === this.#remembered,
      });
      this.#remembered = undefined;
      this.#isEndUnconfirmed ||= isUnconfirmed;
      // One of our own appends may have moved the head further while we read.
      if (rolledBack || this.#head === before || head.number > this.#head.number) this.#head = head;
      if (!rolledBack) return;
      this.#rolledBackFrom = start;
      this.#onRollback?.(start);
    });
  }

  async #drain(): Promise<void> {
    this.#appending = true;
    while (this.#waiting.length > 0) {
      const batch = this.#waiting.splice(0);
      try {
        if (this.#remembered || batch.some(({ refresh }) => refresh)) await this.refresh();
        for (let losses = 0; !(await this.#attempt(batch)); losses++) {
          await this.#world.sleep(backoffDelay(RACE_BACKOFF, losses, this.#world.random()));
          await this.#read(3);
        }
      } catch (error) {
        for (const { reject } of batch) reject(error);
      }
    }
    this.#appending = false;
  }

  /** Settles the batch, or returns false if another writer took the number. */
  async #attempt(batch: readonly PendingAppend<State, Transaction>[]): Promise<boolean> {
    const head = this.#head;
    const at = { number: head.number + 1, time: this.#world.now() };
    const transactions: Transaction[] = [];
    // A proposal may fail because of an earlier one in this batch, so even failures are reported only after the write.
    const settlements: ((entry: JournalEntry<Transaction>) => void)[] = [];
    let state = head.state;
    for (const { propose, resolve, reject } of batch) {
      try {
        const own = await propose(state);
        const index = transactions.length;
        const after = this.#applyAll(state, own, { ...at, index });
        settlements.push((entry) =>
          resolve(own.length ? { entry, transactions: own, index, state: after } : undefined),
        );
        transactions.push(...own);
        state = after;
      } catch (error) {
        settlements.push(() => reject(error));
      }
    }

    const entry = sealEntry(this.machine.kind, { ...at, id: this.#world.id(), parent: head.hash, transactions });
    if (transactions.length > 0) {
      // An entry that readers cannot parse would end the journal for everyone.
      parseEntry(this.machine, entry.bytes, { url: this.store.url, number: entry.number });
      if (this.#isEndUnconfirmed) await confirmEnd(this.store, head.number);
      this.#isEndUnconfirmed = false;
      if (!(await this.#commit(entry, { number: entry.number, hash: entry.hash, state }))) return false;
    }
    for (const settle of settlements) settle(entry);
    return true;
  }

  #applyAll(state: State, transactions: readonly Transaction[], first: TransactionPosition): State {
    return transactions.reduce(
      (state, transaction, offset) => this.machine.apply(state, transaction, { ...first, index: first.index + offset }),
      state,
    );
  }

  async #commit(entry: JournalEntry<Transaction>, head: JournalHead<State>): Promise<boolean> {
    if (!(await createEntry(this.store, entry))) return false;
    if (head.number > this.#head.number) this.#head = head;
    if (head.number > 0 && head.number % SNAPSHOT_INTERVAL === 0) await writeSnapshot(this.store, this.machine, head);
    return true;
  }
}

/** Writes the entry unless its number is taken. After any reply but success, it reads the key back to find out. */
export async function createEntry(store: Store, entry: JournalEntry<unknown>): Promise<boolean> {
  let failure: unknown;
  try {
    if (await store.create(entryKey(entry.number), entry.bytes)) return true;
  } catch (error) {
    // Inside a job, the runner reports this after writing to the primary. Reading the entry back must not hide it.
    if (hasCode(error, "mirror_behind")) throw error;
    failure = error;
  }

  const winner = await readEntryBytes(store, entry.number).catch((error: unknown) => {
    throw unknownOutcome(failure ?? error);
  });
  if (winner && !winner.equals(entry.bytes)) return false;
  // If the store itself failed, say at its last fsync, what we can see may still not be durable.
  if (winner && !hasCode(failure, "storage_failed")) return true;
  // A write that timed out may yet arrive.
  if (winner || failure === undefined || hasCode(failure, "unavailable")) throw unknownOutcome(failure);
  throw failure;
}

function unknownOutcome(cause: unknown): TrunksError {
  const reason = cause === undefined ? "it refused a key that it does not hold." : messageOf(cause);
  const message = `the storage failed at the deciding write, so the change may or may not have landed: ${reason}`;
  return new TrunksError("outcome_unknown", `${message} Trying again is safe.`, { cause });
}
