import assert from "node:assert/strict";
import { PackIndex } from "../../lib/objects/pack-index.ts";
import { memoryStore } from "../../lib/store/memory.ts";
import { deleteAll, listKeys, readBytes } from "../../lib/store/operations.ts";
import type { Store } from "../../lib/store/store.ts";
import type { History } from "./history.ts";

const TRUNK = "trunks/app.trunk/";

const transactionsOf = (entry: Buffer) => JSON.parse(entry.toString().split("\n")[1]).transactions;

/**
 * A memory store that checks the invariants at the instant of every write and delete. It folds the entries by itself,
 * from the format alone, and shares no logic with the code under test.
 */
export class Witness {
  readonly store: Store;
  /** The same keys, without the checks. */
  readonly unwatched: Store;
  readonly violations: string[] = [];
  /** Each entry as stored, and the refs after it. */
  readonly entries: { bytes: Buffer; transactions; refs: Map<string, string> }[] = [];
  /** The transactions of the CI journal, in order. */
  readonly ci = [];
  #stored = new Map<string, Buffer>();
  #live = new Map<string, { kind: string; pack: { bytes: number }; ids?: string[] }>();
  #large = new Set<string>();
  /** Whether its own entries say that it is the primary. */
  #leads: boolean;
  #other: Witness | undefined;

  constructor(
    readonly history: History,
    primary?: Witness,
  ) {
    this.#leads = !primary;
    this.#other = primary;
    if (primary) primary.#other = this;
    const inner = memoryStore();
    this.unwatched = inner;
    const stored = (key: string, bytes: Buffer) => {
      if (key.startsWith(`${TRUNK}segments/`)) this.#stored.set(key.slice(-32), bytes);
      if (/\.ci\/.*\/journal\//.test(key)) this.ci.push(...transactionsOf(bytes));
      if (key.startsWith(`${TRUNK}journal/`)) this.#checking(() => this.#follow(Number(key.slice(-3)), bytes));
    };
    this.store = {
      ...inner,
      url: primary ? "memory://backup" : "memory://primary",
      write: (key, bytes) => inner.write(key, bytes).then(() => stored(key, bytes as Buffer)),
      async create(key, bytes) {
        const won = await inner.create(key, bytes);
        if (won) stored(key, bytes as Buffer);
        return won;
      },
      delete: async (key) => {
        await inner.delete(key);
        if (!key.startsWith(TRUNK)) return;
        this.#stored.delete(key.slice(-32));
        this.#checking(() =>
          assert(key.includes("/segments/") && !this.#live.has(key.slice(-32)), `${key} was deleted while live`),
        );
      },
    };
  }

  /** Gives a function that takes the store, and all that is known of it here, back to this moment. */
  async backUp() {
    const values = new Map<string, Buffer>();
    for await (const { key } of listKeys(this.unwatched)) values.set(key, await readBytes(this.unwatched, key));
    const [length, stored, live, large] = [this.entries.length, [...this.#stored], [...this.#live], [...this.#large]];
    return async () => {
      await deleteAll(this.unwatched, "");
      for (const [key, bytes] of values) await this.unwatched.write(key, bytes);
      this.entries.length = length;
      [this.#stored, this.#live, this.#large] = [new Map(stored), new Map(live), new Set(large)];
    };
  }

  /** The refs after entry `number`. */
  refsAt(number: number): Map<string, string> {
    return this.entries[number]?.refs ?? new Map();
  }

  get last() {
    return this.entries.length - 1;
  }

  #checking(check: () => void) {
    try {
      check();
    } catch (error) {
      this.violations.push(`${this.store.url}: ${(error as Error).message}`);
    }
  }

  #follow(number: number, bytes: Buffer) {
    if (this.entries[number]?.bytes.equals(bytes)) return;
    assert.equal(number, this.last + 1, `entry ${number} was written out of turn`);
    const transactions = transactionsOf(bytes);
    const promotion = transactions.find(({ type }) => type === "promote");
    // The one entry that a mirror writes by itself is its promotion without the primary.
    if (!this.#leads && !(promotion && !promotion.former)) {
      assert(this.#other?.entries[number]?.bytes.equals(bytes), `entry ${number} is not the primary's`);
    }
    if (promotion) this.#leads = !this.#leads;
    const refs = new Map(this.refsAt(this.last));
    this.entries.push({ bytes, transactions, refs });
    for (const {
      type,
      updates = [],
      dropped = [],
      large = [],
      droppedLarge = [],
      segment,
      segments = [],
    } of transactions) {
      for (const { ref, old, new: id } of updates) {
        assert.equal(refs.get(ref) ?? null, old, `${ref} was moved from a value that it did not have`);
        if (id) refs.set(ref, id);
        else refs.delete(ref);
      }
      for (const id of dropped) this.#live.delete(id);
      for (const added of segment ? [segment] : type === "forget" ? [] : segments) {
        this.#live.set(added.id, { ...added });
      }
      for (const { id } of large) this.#large.add(id);
      for (const id of droppedLarge) this.#large.delete(id);
    }
    // A mirror that is being filled passes through entries whose segments the primary has deleted.
    const isPast = (id: string) => !this.#leads && this.#other && !this.#other.#stored.has(id);
    if (![...this.#live.keys()].some((id) => !this.#stored.has(id) && isPast(id))) this.#requireWhole(number, refs);
  }

  #requireWhole(number: number, refs: Map<string, string>) {
    const held = { objects: new Set<string>(), chunks: new Set<string>() };
    for (const [id, segment] of this.#live) {
      const bytes = this.#stored.get(id);
      assert(bytes, `entry ${number} names a segment that is not stored`);
      segment.ids ??= new PackIndex(bytes.subarray(segment.pack.bytes), "sha1").ids();
      for (const object of segment.ids) held[segment.kind].add(object);
    }
    for (const id of this.history.closure([...refs.values(), ...held.objects])) {
      const parts = this.history.large.get(id)?.parts;
      const isHeld = parts ? this.#large.has(id) && parts.every((part) => held.chunks.has(part)) : held.objects.has(id);
      assert(isHeld, `at entry ${number}, an object that is reachable is in no live segment`);
    }
  }
}
