import * as v from "valibot";
import { readBaseline } from "../../journal/baseline.ts";
import { type JournalEntry, readEntryHash } from "../../journal/entry.ts";
import { isHidden } from "../../objects/repo-view.ts";
import { countSchema } from "../../objects/segment.ts";
import { type PushRequest, type PushResult, push } from "../push.ts";
import { refUpdatesIn, type Transaction } from "../transaction.ts";
import type { TrunkRepo } from "../trunk.ts";
import { readStoredIndex, writeStoredIndex } from "./stored.ts";

/** The index is stored again after this many entries, so an audit reads about as many at most. */
export const AUDIT_INDEX_INTERVAL = 128;
/** A pusher waits for this, so it adds a long journal that has no index a part at a time. */
const MAX_ENTRIES_PER_PUSH = 4 * AUDIT_INDEX_INTERVAL;
const LISTED_CHANGES = 32;

const auditIndexSchema = v.object({
  format: v.literal(1),
  number: countSchema,
  hash: v.string(),
  gaps: v.array(v.tuple([countSchema, countSchema])),
  refs: v.array(v.tuple([v.string(), countSchema, v.array(countSchema)])),
});

export interface RefHistory {
  /** How often the ref has changed. */
  count: number;
  /** The entry of each of its last changes, oldest first. */
  entries: number[];
}

/** For each ref, where to find its changes in the journal up to the entry `number`. */
export class AuditIndex {
  number = -1;
  readonly refs = new Map<string, RefHistory>();
  #hash = "";

  private constructor(
    private readonly trunk: TrunkRepo,
    private readonly gaps: readonly (readonly number[])[],
  ) {}

  /** It is empty unless the stored one describes this journal, which a restore or a repair may have changed. */
  static async read(trunk: TrunkRepo): Promise<AuditIndex> {
    const { store, journal } = trunk;
    const [stored, baseline] = await Promise.all([
      readStoredIndex(store, "audit", auditIndexSchema),
      readBaseline(store, journal.machine),
    ]);
    const index = new AuditIndex(trunk, baseline?.gaps ?? []);
    if (!stored || String(stored.gaps) !== String(index.gaps)) return index;
    if ((await readEntryHash(store, stored.number)) !== stored.hash) return index;
    index.number = stored.number;
    index.#hash = stored.hash;
    for (const [ref, count, entries] of stored.refs) index.refs.set(ref, { count, entries });
    return index;
  }

  /** Adds the entries up to `last`, and shows each to `onEntry`, oldest first. */
  async extend(last: number, onEntry?: (entry: JournalEntry<Transaction>) => void): Promise<void> {
    for await (const entry of this.trunk.journal.entries(this.number + 1, last)) {
      for (const { ref } of refUpdatesIn(entry.transactions)) {
        if (isHidden(ref)) continue;
        const { count, entries } = this.refs.get(ref) ?? { count: 0, entries: [] };
        this.refs.set(ref, { count: count + 1, entries: [...entries, entry.number].slice(-LISTED_CHANGES) });
      }
      this.number = entry.number;
      this.#hash = entry.hash;
      onEntry?.(entry);
    }
  }

  write(): Promise<void> {
    const refs = [...this.refs].map(([ref, { count, entries }]) => [ref, count, entries]);
    const { number, gaps } = this;
    return writeStoredIndex(this.trunk.store, "audit", { format: 1, number, hash: this.#hash, gaps, refs });
  }
}

/** Pushes, and now and then brings the index up to date. A push that had rivals leaves that to others. */
export async function pushAndIndex(trunk: TrunkRepo, request: PushRequest): Promise<PushResult> {
  const entry = trunk.journal.head.number + 1;
  const result = await push(trunk, request);
  const isDue = entry > 0 && entry % AUDIT_INDEX_INTERVAL === 0 && trunk.journal.head.number === entry;
  if (isDue && !trunk.storage.mirrors.viaRunner) await extendStoredIndex(trunk, entry);
  return result;
}

/** The push is committed, so a failure is ignored. */
async function extendStoredIndex(trunk: TrunkRepo, entry: number): Promise<void> {
  try {
    const index = await AuditIndex.read(trunk);
    if (index.number >= entry) return;
    await index.extend(Math.min(entry, index.number + MAX_ENTRIES_PER_PUSH));
    await index.write();
  } catch {
    // A later push or audit tries again.
  }
}
