import { join } from "node:path";
import { cacheFolder, stateFolder } from "../config/folders.ts";
import { hasCode, TrunksError } from "../errors.ts";
import { Journal } from "../journal/journal.ts";
import type { JournalHead } from "../journal/machine.ts";
import { sealHead, unsealHead } from "../journal/snapshot.ts";
import { ObjectReader, type ObjectSource } from "../objects/reader.ts";
import { scope } from "../store/scope.ts";
import type { Store } from "../store/store.ts";
import { readMarker, sealMarker, unsealMarker } from "./copy-marker.ts";
import { assertEmptyPrefix } from "./empty-prefix.ts";
import { HeadCache } from "./head-cache.ts";
import { trunkMachine } from "./machine.ts";
import type { MirrorAddress } from "./mirrors/address.ts";
import { repoKeyOf } from "./names.ts";
import { RollbackRecord } from "./rollback/record.ts";
import { ORIGIN, type TrunkState } from "./state.ts";
import type { Storage } from "./storage.ts";
import type { Transaction } from "./transaction.ts";

/** One repo in one storage, for reading. Every change goes through a `Writer`. */
export class TrunkRepo {
  readonly storage: Storage;
  readonly name: string;
  /** Its folder in the storage's `reposStore`, such as `team/app.trunk`. */
  readonly folder: string;
  readonly store: Store;
  readonly journal: Journal<TrunkState, Transaction>;
  /** The head that an earlier process on this machine cached. The storage may no longer agree with it. */
  readonly cachedHead: JournalHead<TrunkState> | undefined;
  readonly rollback: RollbackRecord;
  readonly #headCache: HeadCache | undefined;
  #cachedHash: string | null;
  #readAt = Number.NEGATIVE_INFINITY;
  #marker: { trunk: string; copy: string } | undefined;
  #reader: { segments: unknown; reader: ObjectReader } | undefined;

  /** Makes no request, and the repo need not exist. With `mirrorStore`, it reads that copy and caches no head. */
  constructor(storage: Storage, name: string, { folder, mirrorStore }: { folder?: string; mirrorStore?: Store } = {}) {
    this.storage = storage;
    this.name = name;
    this.folder = folder ?? `${repoKeyOf(name)}.trunk`;
    const store = mirrorStore ?? scope(storage.reposStore, this.folder);
    this.store = store;
    const usesDisk = storage.cached && !mirrorStore;
    this.#headCache = usesDisk ? new HeadCache(join(cacheFolder(), "journals"), store.url) : undefined;
    // A rollback is recorded outside the cache, which may be emptied to free space.
    const rollbacks = usesDisk ? new HeadCache(join(stateFolder(), "rollbacks"), store.url) : undefined;
    const saved = this.#headCache?.read("head");
    const head = saved && unsealHead(trunkMachine, saved);
    this.#cachedHash = head?.hash ?? null;
    this.cachedHead = head;
    this.rollback = new RollbackRecord(rollbacks);
    const onRollback = (seen: JournalHead<TrunkState>): void => {
      this.rollback.add(seen, this.state);
      this.cacheHead();
    };
    this.journal = new Journal(store, trunkMachine, { world: storage.world, remembered: head, onRollback });
  }

  /** As of the last `refresh` or change. */
  get state(): TrunkState {
    return this.journal.head.state;
  }

  /** Milliseconds since the last `refresh`. */
  get age(): number {
    return this.storage.world.elapsed() - this.#readAt;
  }

  /** Reads the journal to its end. The repo need not exist. */
  async refresh(options?: { lookahead?: number }): Promise<TrunkState> {
    const state = await this.journal.refresh(options);
    this.#readAt = this.storage.world.elapsed();
    return state;
  }

  /** Like `refresh`, but throws `not_found` unless the repo exists. */
  async require(options?: { lookahead?: number }): Promise<TrunkState> {
    const state = await this.refresh(options);
    if (state.status === "live") return state;
    if (state.status === "trashed") throw new TrunksError("not_found", describeTrashed(this.name));
    if (state.status === "deleted") {
      throw new TrunksError(
        "not_found",
        `repo "${this.name}" is being deleted. If that was interrupted, finish it with: trunks repo delete ${this.name} --yes`,
      );
    }
    await assertEmptyPrefix(this.store);
    const message = `there is no repo "${this.name}" in ${this.storage.label}.`;
    throw new TrunksError(
      "not_found",
      `${message} Its first push creates it. See what is there with: trunks repo list`,
    );
  }

  /** Like `require`, but a repo that is in the trash will do too. */
  requireStored(): Promise<TrunkState> {
    return this.require().catch((error: unknown) =>
      hasCode(error, "not_found") && this.state.status === "trashed" ? this.state : Promise.reject(error),
    );
  }

  /**
   * The id of this copy of the repo (see copy-marker.ts). Ask only once the repo is known to exist. The id changes only
   * if the folder is emptied and filled again, so a cached answer is used unless `fresh` is set.
   */
  async copyId({ fresh = false }: { fresh?: boolean } = {}): Promise<string> {
    const { id } = this.state;
    const saved = this.#marker ? undefined : this.#headCache?.read("copy");
    this.#marker ??= saved && unsealMarker(saved);
    if (fresh || this.#marker?.trunk !== id) {
      this.#marker = { trunk: id, copy: (await readMarker(this.store))?.copy ?? ORIGIN };
      this.#headCache?.write("copy", sealMarker(this.#marker));
    }
    return this.#marker.copy;
  }

  /** Whether this is the copy that takes writes. */
  async isPrimary(): Promise<boolean> {
    const { primary } = this.state;
    return (await this.copyId()) === primary || (await this.copyId({ fresh: true })) === primary;
  }

  /** The store that holds a mirror's copy of this repo. */
  async mirrorStore(mirror: MirrorAddress): Promise<Store> {
    return scope(await this.storage.mirrorReposStore(mirror), this.folder);
  }

  /** The objects as of `state`. A segment that has gone is looked for in the newest state. */
  source(state: TrunkState = this.state): ObjectSource {
    const { objectFormat: format, segments, large } = state;
    const reload = async (): Promise<ObjectSource> => this.source(await this.require());
    return { store: this.store, format, segments, large, cache: this.storage.cache, reload };
  }

  /** A reader of the objects that the trunk holds now. */
  reader(): ObjectReader {
    const { segments } = this.state;
    if (this.#reader?.segments !== segments) this.#reader = { segments, reader: new ObjectReader(this.source()) };
    return this.#reader.reader;
  }

  /** Caches the journal's head on disk, so that the next process starts reading from there. */
  cacheHead(): void {
    const { head } = this.journal;
    if (head.hash === null || head.hash === this.#cachedHash) return;
    // Until a rollback has been noted on disk, the old head is the only proof of it.
    if (!this.rollback.isSaved) return;
    this.#headCache?.write("head", sealHead(trunkMachine, head));
    this.#cachedHash = head.hash;
  }
}

export function describeTrashed(name: string): string {
  const restore = `To bring it back: trunks repo restore ${name}.`;
  return `repo "${name}" was deleted. ${restore} To erase it for good and free its name: trunks repo delete ${name} --yes`;
}
