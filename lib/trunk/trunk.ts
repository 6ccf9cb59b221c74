import { hasCode, TrunksError } from "../errors.ts";
import { Journal } from "../journal/journal.ts";
import type { Head } from "../journal/machine.ts";
import { sealHead, unsealHead } from "../journal/snapshot.ts";
import { ObjectReader, type ObjectSource } from "../objects/reader.ts";
import type { Store } from "../store/store.ts";
import { readMarker, sealMarker, unsealMarker } from "./copy-marker.ts";
import { trunkMachine } from "./machine.ts";
import type { Remembered } from "./remembered.ts";
import { RollbackRecord } from "./rollback/record.ts";
import { ORIGIN, type TrunkState } from "./state.ts";
import type { Storage } from "./storage.ts";
import type { Transaction } from "./transaction.ts";
import { requireVacant } from "./vacancy.ts";

/** One repo in one storage, for reading. Every change goes through a `Writer`. Get one from `Storage.trunk`. */
export class Trunk {
  readonly storage: Storage;
  readonly name: string;
  /** Its key under the storage's shelf. */
  readonly folder: string;
  readonly store: Store;
  readonly journal: Journal<TrunkState, Transaction>;
  /** The head that this machine had kept from an earlier process. The storage may no longer agree with it. */
  readonly rememberedHead: Head<TrunkState> | undefined;
  readonly rollback: RollbackRecord;
  readonly #remembered: Remembered | undefined;
  #rememberedHash: string | null;
  #readAt = Number.NEGATIVE_INFINITY;
  #copy: { trunk: string; copy: string } | undefined;
  #reader: { segments: unknown; reader: ObjectReader } | undefined;

  constructor(storage: Storage, { name, folder, store, remembered, rollbacks }: TrunkParts) {
    this.storage = storage;
    this.name = name;
    this.folder = folder;
    this.store = store;
    this.#remembered = remembered;
    const saved = remembered?.read("head");
    const head = saved && unsealHead(trunkMachine, saved);
    this.#rememberedHash = head?.hash ?? null;
    this.rememberedHead = head;
    this.rollback = new RollbackRecord(rollbacks);
    const onRollback = (seen: Head<TrunkState>): void => {
      this.rollback.add(seen, this.state);
      this.remember();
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
    await requireVacant(this.store);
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
   * Which copy of the trunk this is. Ask only once the repo is known to exist. That changes only when a place is emptied
   * and filled again, so what this machine remembers will do unless `fresh`.
   */
  async copy({ fresh = false }: { fresh?: boolean } = {}): Promise<string> {
    const { id } = this.state;
    const saved = this.#copy ? undefined : this.#remembered?.read("copy");
    this.#copy ??= saved && unsealMarker(saved);
    if (fresh || this.#copy?.trunk !== id) {
      this.#copy = { trunk: id, copy: (await readMarker(this.store))?.copy ?? ORIGIN };
      this.#remembered?.write("copy", sealMarker(this.#copy));
    }
    return this.#copy.copy;
  }

  /** Whether this is the copy that takes writes. */
  async isPrimary(): Promise<boolean> {
    const { primary } = this.state;
    return (await this.copy()) === primary || (await this.copy({ fresh: true })) === primary;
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

  /** Keeps the state on disk, so that the next process starts from it. */
  remember(): void {
    const { head } = this.journal;
    if (head.hash === null || head.hash === this.#rememberedHash) return;
    // Until a rollback has been noted on disk, the old head is the only proof of it.
    if (!this.rollback.isSaved) return;
    this.#remembered?.write("head", sealHead(trunkMachine, head));
    this.#rememberedHash = head.hash;
  }
}

export function describeTrashed(name: string): string {
  const restore = `To bring it back: trunks repo restore ${name}.`;
  return `repo "${name}" was deleted. ${restore} To erase it for good and free its name: trunks repo delete ${name} --yes`;
}

export interface TrunkParts {
  name: string;
  folder: string;
  store: Store;
  remembered: Remembered | undefined;
  /** Where to note a rollback. Unlike the cache, it must not be emptied to free space. */
  rollbacks?: Remembered;
}
