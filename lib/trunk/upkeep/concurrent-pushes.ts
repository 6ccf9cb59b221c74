import type { Appended } from "../../journal/journal.ts";
import { readRecipe } from "../../objects/large.ts";
import { ObjectReader } from "../../objects/reader.ts";
import type { Segment } from "../../objects/segment.ts";
import type { TrunkState } from "../state.ts";
import type { Push, Transaction } from "../transaction.ts";
import type { TrunkRepo } from "../trunk.ts";

export interface Collection {
  /** The `hold` that began it. */
  since: Appended<TrunkState, Transaction>;
  /** The segments that it wrote. */
  segments: readonly Segment[];
  droppedLarge: readonly string[];
  deadChunks: ReadonlySet<string>;
}

/** Follows the pushes that land while a collection is at work, to see whether any builds on what it would drop. */
export class ConcurrentPushes {
  readonly #trunk: TrunkRepo;
  readonly #collection: Collection;
  /** What will be left: the collection's own segments, and those of the pushes that have been found safe. */
  readonly #safe: Segment[];
  readonly #reader: ObjectReader;
  #checked: number;

  constructor(trunk: TrunkRepo, collection: Collection) {
    this.#trunk = trunk;
    this.#collection = collection;
    this.#safe = collection.segments.filter(({ kind }) => kind === "objects");
    this.#reader = this.#readerOf(this.#safe);
    this.#checked = collection.since.entry.number - 1;
  }

  /** Whether everything that the pushes so far need will survive. Each call reads only the new entries. */
  async areSafe(): Promise<boolean> {
    const { entry: first, index } = this.#collection.since;
    for await (const entry of this.#trunk.journal.entries(this.#checked + 1)) {
      for (const transaction of entry.transactions.slice(entry.number === first.number ? index : 0)) {
        if (transaction.type === "push" && !(await this.#isSafe(transaction))) return false;
      }
      this.#checked = entry.number;
    }
    return true;
  }

  async #isSafe({ updates, segments, large }: Push): Promise<boolean> {
    if (!(await this.#holds(segments.flatMap(({ bases }) => bases)))) return false;
    this.#safe.push(...segments.filter(({ kind }) => kind === "objects"));
    if (!(await this.#holds(updates.flatMap((update) => update.new ?? [])))) return false;

    const { droppedLarge, deadChunks } = this.#collection;
    for (const blob of large) {
      if (droppedLarge.includes(blob.id) || deadChunks.has(blob.recipe)) return false;
      const chunks = deadChunks.size > 0 ? await readRecipe(this.#trunk.reader(), blob) : [];
      if (chunks.some(({ id }) => deadChunks.has(id))) return false;
    }
    return true;
  }

  async #holds(ids: readonly string[]): Promise<boolean> {
    const unnamed = ids.filter((id) => !this.#safe.some(({ tips }) => tips.includes(id)));
    if (unnamed.length === 0) return true;
    const held = await this.#reader.has(unnamed);
    const rest = unnamed.filter((id) => !held.has(id));
    return rest.length === 0 || (await this.#readerOf(this.#safe).has(rest)).size === new Set(rest).size;
  }

  #readerOf(segments: readonly Segment[]): ObjectReader {
    return new ObjectReader({ ...this.#trunk.source(), segments: [...segments], large: new Map(), reload: undefined });
  }
}
