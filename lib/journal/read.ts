import { hasCode } from "../errors.ts";
import type { Store } from "../store/store.ts";
import { readBaseline } from "./baseline.ts";
import { advanceHead, damagedEntry, parseEntry, readEntryBytes, readEntryHash, readIntactEntry } from "./entry.ts";
import { emptyHead, type JournalHead, type Machine } from "./machine.ts";
import { listEntryNumbers } from "./scan.ts";
import { peekSnapshot, readSnapshot, SNAPSHOT_INTERVAL } from "./snapshot.ts";

const MAX_WINDOW = 32;

export interface ReadStart {
  /** How many entries to ask for in the first round. */
  firstWindow: number;
  /** The head comes from an earlier process, so any number of entries may have been written and lost since. */
  isRemembered: boolean;
}

export interface JournalEnd<State> {
  head: JournalHead<State>;
  /** The journal no longer continues from the head that the read started at. */
  rolledBack: boolean;
  /** The read began at entry 0 and found no snapshot, so nothing has told it how long the journal should be. */
  isUnconfirmed: boolean;
}

/**
 * Reads from `start` to the end of the journal, a window of entries a round. A head from a cache, a snapshot or a
 * baseline counts only once its entry is found unchanged, in the same round as the entries after it.
 */
export function readToEnd<State, Transaction>(
  store: Store,
  machine: Machine<State, Transaction>,
  start: JournalHead<State>,
  { firstWindow, isRemembered }: ReadStart,
): Promise<JournalEnd<State>> {
  return new JournalRead(store, machine, start, isRemembered).run(firstWindow);
}

/** Throws if `last` only seems to be the last entry, because several after it are lost. It lists the journal. */
export async function confirmEnd(store: Store, last: number): Promise<void> {
  const later = (await listEntryNumbers(store)).find((number) => number > last);
  if (later === undefined || later === last + 1 || (await readEntryHash(store, last + 1)) !== undefined) return;
  throw damagedEntry({ url: store.url, number: last + 1 }, "is missing");
}

class JournalRead<State, Transaction> {
  readonly #store: Store;
  readonly #machine: Machine<State, Transaction>;
  readonly #start: JournalHead<State>;
  /** The newest head that has been verified against the store. */
  #trusted: JournalHead<State>;
  #snapshotRead = false;
  #hasSnapshot = false;
  #mayPeek: boolean;
  /** The number of the snapshot's entry, as far as a peek has shown. */
  #peeked = -1;
  /** Set if the start's own entry is gone or different. It tells whether entries just after the start exist. */
  #startChanged: { hasLaterEntries: boolean } | undefined;
  #rebuiltAt = -1;

  constructor(store: Store, machine: Machine<State, Transaction>, start: JournalHead<State>, isRemembered: boolean) {
    this.#mayPeek = isRemembered;
    this.#store = store;
    this.#machine = machine;
    this.#start = start;
    this.#trusted = emptyHead(machine);
  }

  async run(firstWindow: number): Promise<JournalEnd<State>> {
    const head = await this.#readFrom(this.#start, firstWindow).catch((error: unknown) => this.#skipDamage(error));
    return {
      head,
      rolledBack: await this.#isRolledBack(head),
      isUnconfirmed: this.#start.number < 0 && head.number >= 0 && !this.#hasSnapshot,
    };
  }

  /** Continues from the baseline, if a repair has left one beyond the damage. */
  async #skipDamage(error: unknown): Promise<JournalHead<State>> {
    const baseline = hasCode(error, "damaged") ? await readBaseline(this.#store, this.#machine) : undefined;
    if (!baseline || baseline.head.number <= this.#trusted.number) throw error;
    this.#rebuiltAt = Math.max(this.#rebuiltAt, baseline.rebuiltAt);
    return this.#readFrom(baseline.head, SNAPSHOT_INTERVAL);
  }

  async #readFrom(from: JournalHead<State>, firstWindow: number): Promise<JournalHead<State>> {
    const store = this.#store;
    let head = from;
    let window = firstWindow;
    let isFarBehind = false;
    for (;;) {
      const readsSnapshot: boolean = !this.#snapshotRead && (head.number < 0 || isFarBehind);
      // The first round of a push must stay at the fewest requests. Other rounds may peek at the snapshot's number.
      const peeks = !readsSnapshot && (window > 2 || head !== from);
      const [unchanged, snapshot, entries] = await Promise.all([
        head === this.#trusted || head.number < 0 || readEntryHash(store, head.number).then((h) => h === head.hash),
        readsSnapshot ? this.#readSnapshot() : undefined,
        Promise.all(Array.from({ length: window }, (_, index) => readEntryBytes(store, head.number + 1 + index))),
        peeks && this.#peek(),
      ]);
      if (unchanged) this.#trusted = head;
      else if (head === this.#start) this.#startChanged = { hasLaterEntries: entries.some(Boolean) };

      const missing = entries.indexOf(undefined);
      const found = missing < 0 ? entries : entries.slice(0, missing);
      if (snapshot && snapshot.number > this.#trusted.number + (unchanged ? found.length : 0)) {
        [head, window] = [snapshot, SNAPSHOT_INTERVAL];
        continue;
      }
      if (!unchanged) {
        head = this.#trusted;
        continue;
      }

      for (const bytes of found) if (bytes) this.#follow(bytes);
      head = this.#trusted;
      if (missing < 0) {
        // The window grows only after the snapshot has been tried, since that may make these reads unnecessary.
        isFarBehind = window > 2;
        window = this.#snapshotRead ? Math.min(window * 4, MAX_WINDOW) : 3;
      } else if (missing > 0 && missing === window - 1) {
        // Only the last entry of the window is absent. The one after it tells whether that is the end or a lost entry.
        window = 2;
      } else if (!entries.slice(missing).some(Boolean) && !this.#existsBeyond(head)) {
        if (this.#snapshotRead || this.#peeked <= head.number) return head;
        // The snapshot is newer than this apparent end, so several entries in a row may be lost. Read the snapshot.
        isFarBehind = true;
      } else if ((await readEntryHash(store, head.number + 1)) === undefined) {
        // A later entry exists. If this one had only been written during our round, the second read would have found
        // it.
        throw damagedEntry({ url: store.url, number: head.number + 1 }, "is missing");
      }
    }
  }

  async #peek(): Promise<void> {
    if (!this.#mayPeek || this.#snapshotRead) return;
    this.#mayPeek = false;
    this.#peeked = await peekSnapshot(this.#store);
  }

  #follow(bytes: Buffer): void {
    const { url } = this.#store;
    const entry = parseEntry(this.#machine, bytes, { url, number: this.#trusted.number + 1 });
    this.#trusted = advanceHead(this.#machine, this.#trusted, entry, url);
    if (entry.repair) this.#rebuiltAt = Math.max(this.#rebuiltAt, entry.number);
  }

  #existsBeyond({ number }: JournalHead<State>): boolean {
    return this.#startChanged?.hasLaterEntries === true && number <= this.#start.number;
  }

  /** Jumping to the snapshot may skip a rebuild entry, so a reader with an earlier head also reads the baseline. */
  async #readSnapshot(): Promise<JournalHead<State> | undefined> {
    this.#snapshotRead = true;
    const [snapshot, baseline] = await Promise.all([
      readSnapshot(this.#store, this.#machine),
      this.#start.number < 0 ? undefined : readBaseline(this.#store, this.#machine),
    ]);
    this.#rebuiltAt = Math.max(this.#rebuiltAt, baseline?.rebuiltAt ?? -1);
    this.#hasSnapshot = snapshot !== undefined;
    return snapshot;
  }

  async #isRolledBack(end: JournalHead<State>): Promise<boolean> {
    const { number, hash } = this.#start;
    if (number < 0) return false;
    if (number < this.#rebuiltAt && this.#rebuiltAt <= end.number) return true;
    if (!this.#startChanged) return false;
    if (end.number <= number) return end.hash !== hash;
    // An old entry that has expired or is damaged is no rollback. Only another entry in its place proves one.
    const [same, next] = await Promise.all(
      [number, number + 1].map((at) => readIntactEntry(this.#store, this.#machine, at)),
    );
    return same ? same.hash !== hash : next !== undefined && next.parent !== hash;
  }
}
