import { createHash } from "node:crypto";
import type * as v from "valibot";
import { mapConcurrently } from "../../concurrently.ts";
import { listKeys, readText, writeText } from "../../store/operations.ts";
import type { ListedKey, Store } from "../../store/store.ts";
import type { World } from "../../world.ts";
import { parseJson } from "../json.ts";
import { DAY } from "../state.ts";
import { BLOBS, deleteBlob, type StoredBlob, sizeOf } from "./blobs.ts";

const RECORDS = "records/";
const READS_AT_ONCE = 16;

/** An upload that has been silent for this long was left by a runner that died. */
const ABANDONED_MS = DAY;

/** What was deleted. */
export interface Freed {
  count: number;
  bytes: number;
}

export interface NamedBlobRecord<Item> {
  name: string;
  record: Item;
}

export interface DatedBlobRecord<Item> extends NamedBlobRecord<Item> {
  /** By the store's clock. */
  storedAt: number;
}

/**
 * Blobs, and the records that say what they are: the form of both caches and artifacts. A blob is stored before its
 * record and deleted after it. A record that cannot be parsed counts as absent.
 */
export class BlobRecords<Item extends { blob: StoredBlob }> {
  readonly store: Store;
  readonly #schema: v.GenericSchema<unknown, Item>;

  constructor(store: Store, schema: v.GenericSchema<unknown, Item>) {
    this.store = store;
    this.#schema = schema;
  }

  async read(name: string): Promise<Item | undefined> {
    return parseJson(this.#schema, await readText(this.store, RECORDS + name));
  }

  async readAll(names: readonly string[]): Promise<NamedBlobRecord<Item>[]> {
    const records = await mapConcurrently(names, READS_AT_ONCE, (name) => this.read(name));
    return names.flatMap((name, index) => (records[index] ? { name, record: records[index] } : []));
  }

  /** Each `key` is the name of a record. */
  async list(folder = ""): Promise<ListedKey[]> {
    const found: ListedKey[] = [];
    for await (const listed of listKeys(this.store, RECORDS + folder)) {
      found.push({ ...listed, key: listed.key.slice(RECORDS.length) });
    }
    return found;
  }

  async all(folder = ""): Promise<DatedBlobRecord<Item>[]> {
    const times = new Map((await this.list(folder)).map(({ key, modified }) => [key, modified.getTime()]));
    return (await this.readAll([...times.keys()])).map((found) => ({ ...found, storedAt: times.get(found.name) ?? 0 }));
  }

  /** Stores the record unless its name is taken. Returns the one that has the name now. */
  async add(name: string, record: Item): Promise<Item> {
    if (await this.store.create(RECORDS + name, Buffer.from(JSON.stringify(record)))) return record;
    const holder = await this.read(name);
    if (!holder) await this.replace(name, record);
    return holder ?? record;
  }

  replace(name: string, record: Item): Promise<void> {
    return writeText(this.store, RECORDS + name, JSON.stringify(record));
  }

  async remove(found: readonly NamedBlobRecord<Item>[]): Promise<Freed> {
    await mapConcurrently(found, 4, async ({ name, record }) => {
      await this.store.delete(RECORDS + name);
      await deleteBlob(this.store, record.blob.id);
    });
    return { count: found.length, bytes: found.reduce((sum, { record }) => sum + sizeOf(record.blob), 0) };
  }

  /** Notes that a blob is in use, by the store's clock. */
  touch({ id }: StoredBlob): Promise<void> {
    return writeText(this.store, `${BLOBS}${id}/used`, "");
  }

  /** Deletes the records that `choose` picks, given when each was last stored or touched, and abandoned uploads. */
  async prune(
    now: number,
    choose: (all: (DatedBlobRecord<Item> & { used: number })[]) => NamedBlobRecord<Item>[],
  ): Promise<Freed> {
    const times = new Map<string, number>();
    for await (const { key, modified } of listKeys(this.store, BLOBS)) {
      const id = key.split("/")[1] ?? "";
      times.set(id, Math.max(times.get(id) ?? 0, modified.getTime()));
    }
    const all = await this.all();
    const named = new Set(all.map(({ record }) => record.blob.id));
    for (const [id, time] of times) if (!named.has(id) && now - time > ABANDONED_MS) await deleteBlob(this.store, id);
    return this.remove(choose(all.map((found) => ({ ...found, used: times.get(found.record.blob.id) ?? now }))));
  }
}

/** Replaces a user's text in a storage key. That text may be long, hold any character and differ only in case. */
export function hashOf(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 32);
}

/** Clients want a whole number that is larger for what is newer. */
export function numericId(world: World): number {
  return Math.floor((Math.floor(world.now()) + world.random()) * 1000);
}
