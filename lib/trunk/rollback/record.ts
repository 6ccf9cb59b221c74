import * as v from "valibot";
import type { JournalHead } from "../../journal/machine.ts";
import { sealJson, unsealJson } from "../../journal/seal.ts";
import { isHidden } from "../../objects/repo-view.ts";
import type { HeadCache } from "../head-cache.ts";
import type { TrunkState } from "../state.ts";

const FILE = "rollback";

const seenRefSchema = v.object({
  ref: v.string(),
  id: v.string(),
  /** The user let a repair drop it. It is no longer reported, but a clone that holds it is still protected. */
  givenUp: v.optional(v.boolean()),
});
/** A value that this machine saw a ref have before the storage went back. */
export type SeenRef = v.InferOutput<typeof seenRefSchema>;

const rollbackSchema = v.object({
  trunk: v.string(),
  /** The newest entry that this machine had seen. */
  number: v.number(),
  hash: v.nullable(v.string()),
  /** The refs that may be lost. */
  refs: v.array(seenRefSchema),
  /** The last entry that has been searched for their return, or `null` before the first search. */
  searched: v.nullable(v.number()),
});
export type Rollback = v.InferOutput<typeof rollbackSchema>;

/** This machine's note that a trunk went back. It stays until the lost work is back, or the user gives it up. */
export class RollbackRecord {
  readonly #files: HeadCache | undefined;
  /** Holds the note when there is no disk to keep it on. */
  #unsaved: Rollback | undefined;

  constructor(files: HeadCache | undefined) {
    this.#files = files;
  }

  /** False while the note exists only in this process. */
  get isSaved(): boolean {
    return this.#unsaved === undefined;
  }

  /** A note about a deleted repo does not count for a new one of the same name. */
  read({ id }: TrunkState): Rollback | undefined {
    const bytes = this.#files?.read(FILE);
    const rollback = this.#unsaved ?? (bytes && unsealJson(bytes)?.value);
    return v.is(rollbackSchema, rollback) && rollback.trunk === id ? rollback : undefined;
  }

  /** Notes how the state that this machine had seen differs from the one that is stored now. */
  add({ number, hash, state: seen }: JournalHead<TrunkState>, stored: TrunkState): void {
    if (seen.id !== stored.id) return;
    const changed = [...seen.refs]
      .filter(([ref, { id }]) => !isHidden(ref) && stored.refs.get(ref)?.id !== id)
      .map(([ref, { id }]) => ({ ref, id }));
    const all = [...changed, ...(this.read(stored)?.refs ?? [])];
    const refs = [...new Map(all.map((one) => [`${one.id} ${one.ref}`, one])).values()];
    this.write({ trunk: stored.id, number, hash, refs, searched: null });
  }

  giveUp(stored: TrunkState, isGivenUp: (seen: SeenRef) => boolean): void {
    const rollback = this.read(stored);
    const refs = rollback?.refs.map((seen) => (isGivenUp(seen) ? { ...seen, givenUp: true } : seen));
    if (rollback && refs) this.write({ ...rollback, refs });
  }

  write(rollback: Rollback): void {
    this.#unsaved = this.#files?.write(FILE, sealJson(rollback).bytes) ? undefined : rollback;
  }

  clear(): void {
    this.#unsaved = undefined;
    this.#files?.remove(FILE);
  }
}
