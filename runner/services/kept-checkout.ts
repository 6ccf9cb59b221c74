import type { FileHandle } from "node:fs/promises";
import { inflateSync, type Zlib } from "node:zlib";
import * as v from "valibot";
import { parseJson } from "../../lib/ci/json.ts";
import type { CacheWriter, SegmentCache } from "../../lib/objects/cache.ts";
import { type GitObject, objectId, sha256 } from "../../lib/objects/object.ts";
import { parseEntryHeader } from "../../lib/objects/pack-entry.ts";
import { countSchema, type ObjectFormat } from "../../lib/objects/segment.ts";
import type { TrunkRepo } from "../../lib/trunk/index.ts";

// A kept checkout is one file for each repo: pack entries without deltas, then a table in JSON with the id and length of
// each, then the table's length in four bytes. Nothing in it is trusted.

/** For the checkouts of all repos together. */
export const KEPT_CHECKOUTS_BYTES = 2 * 1024 ** 3;
/** Of a larger checkout, the rest is read from the storage each time. */
const MAX_KEPT_BYTES = 256 * 1024 ** 2;
const MAX_KEPT_OBJECTS = 200_000;
/** More than a row of the table takes. */
const ROW_BYTES = 80;
const BLOCK_BYTES = 256 * 1024;

const tableSchema = v.array(v.tuple([v.string(), countSchema]));

export interface KeptObject extends GitObject {
  /** The object as an entry of a pack. */
  entry: Buffer;
}

/** A repo that is deleted and made again has another id, and so starts with nothing. */
function keyOf({ store, state }: TrunkRepo): string {
  return sha256(Buffer.from(`${store.url} ${state.id}`));
}

/** The entry goes into a job's pack as it is, so it may hold no byte beyond its one object. */
function unpack(entry: Buffer, format: ObjectFormat): GitObject | undefined {
  const { type, size, length } = parseEntryHeader(entry, 0, format);
  if (type === "delta") return undefined;
  const options = { info: true, chunkSize: Math.max(size + 1, 64), maxOutputLength: size + 1 };
  // Node's types do not know that `info` changes the result.
  const { buffer, engine } = inflateSync(entry.subarray(length), options) as unknown as {
    buffer: Buffer;
    engine: Zlib;
  };
  return buffer.length === size && length + engine.bytesWritten === entry.length ? { type, body: buffer } : undefined;
}

/** The objects of a repo's last checkout on this runner. One that is missing or damaged is simply not there. */
export class KeptCheckout {
  readonly #format: ObjectFormat;
  readonly #file: FileHandle | undefined;
  readonly #places = new Map<string, { start: number; length: number }>();
  #block = { start: 0, bytes: Buffer.alloc(0) };

  private constructor(format: ObjectFormat, file: FileHandle | undefined) {
    this.#format = format;
    this.#file = file;
  }

  static async open(cache: SegmentCache | undefined, trunk: TrunkRepo): Promise<KeptCheckout> {
    const kept = new KeptCheckout(trunk.state.objectFormat, await cache?.open(keyOf(trunk)));
    await kept.#readTable().catch(() => {});
    return kept;
  }

  get isEmpty(): boolean {
    return this.#places.size === 0;
  }

  /** The object, if it is here and its content has that id. */
  async get(id: string): Promise<KeptObject | undefined> {
    const place = this.#places.get(id);
    if (!place) return undefined;
    try {
      const entry = await this.#read(place.start, place.length);
      const object = unpack(entry, this.#format);
      return object && objectId(this.#format, object) === id ? { ...object, entry } : undefined;
    } catch {
      return undefined;
    }
  }

  async close(): Promise<void> {
    await this.#file?.close().catch(() => {});
  }

  async #readTable(): Promise<void> {
    if (!this.#file) return;
    const { size } = await this.#file.stat();
    const tableBytes = (await this.#read(size - 4, 4)).readUInt32BE();
    const entriesEnd = size - 4 - tableBytes;
    if (tableBytes > MAX_KEPT_OBJECTS * ROW_BYTES || entriesEnd < 0 || entriesEnd > MAX_KEPT_BYTES) return;
    let start = 0;
    for (const [id, length] of parseJson(tableSchema, (await this.#read(entriesEnd, tableBytes)).toString()) ?? []) {
      if (start + length <= entriesEnd) this.#places.set(id, { start, length });
      start += length;
    }
  }

  /** Reads ahead, since a checkout asks for most objects in the order in which the last one wrote them. */
  async #read(start: number, length: number): Promise<Buffer> {
    if (start < this.#block.start || start + length > this.#block.start + this.#block.bytes.length) {
      const buffer = Buffer.allocUnsafe(Math.max(length, BLOCK_BYTES));
      const read = await this.#file?.read(buffer, 0, buffer.length, start);
      this.#block = { start, bytes: buffer.subarray(0, read?.bytesRead ?? 0) };
    }
    return this.#block.bytes.subarray(start - this.#block.start, start - this.#block.start + length);
  }
}

/** Writes the file that replaces a repo's kept checkout. Like the cache that it writes to, it never throws. */
export class KeptCheckoutWriter {
  readonly #file: CacheWriter | undefined;
  readonly #table: [id: string, length: number][] = [];
  #pending: Buffer[] = [];
  #bytes = 0;
  #written = 0;

  private constructor(file: CacheWriter | undefined) {
    this.#file = file;
  }

  static async start(cache: SegmentCache | undefined, trunk: TrunkRepo): Promise<KeptCheckoutWriter> {
    return new KeptCheckoutWriter(await cache?.writer(keyOf(trunk), MAX_KEPT_BYTES + MAX_KEPT_OBJECTS * ROW_BYTES));
  }

  async add(id: string, entry: Buffer): Promise<void> {
    if (this.#bytes + entry.length > MAX_KEPT_BYTES || this.#table.length === MAX_KEPT_OBJECTS) return;
    this.#table.push([id, entry.length]);
    // An entry is a slice of a larger buffer, which a copy does not keep alive.
    this.#pending.push(Buffer.from(entry));
    this.#bytes += entry.length;
    if (this.#bytes - this.#written < BLOCK_BYTES) return;
    await this.#file?.write(Buffer.concat(this.#pending));
    [this.#pending, this.#written] = [[], this.#bytes];
  }

  async end(outcome: "keep" | "discard"): Promise<void> {
    if (outcome === "keep") {
      const table = Buffer.from(JSON.stringify(this.#table));
      const length = Buffer.alloc(4);
      length.writeUInt32BE(table.length);
      await this.#file?.write(Buffer.concat([...this.#pending, table, length]));
    }
    await this.#file?.end(outcome);
  }
}
