import { crc32 } from "node:zlib";
import { LRUCache } from "lru-cache";
import { applyDelta, deltaResultSize } from "./delta.ts";
import { type GitObject, idBytes, malformed, type ObjectType, objectId } from "./object.ts";
import {
  type EntryHeader,
  inflateEntry,
  MAX_ENTRY_HEADER_BYTES,
  PACK_HEADER_BYTES,
  parseEntryHeader,
} from "./pack-entry.ts";
import type { IndexRow } from "./pack-index.ts";
import type { Extent, RangeReader } from "./ranges.ts";
import type { ObjectFormat } from "./segment.ts";
import type { SegmentIndex } from "./segment-index.ts";

/** Git makes no chain deeper than 4,095. Bases that are named by id could also form a loop. */
const MAX_DELTA_DEPTH = 10_000;

/** How much is read at first of an entry whose end is not known. */
const FIRST_GUESS = 4096;

/** An entry as it lies in its pack. */
export interface StoredEntry {
  header: EntryHeader;
  /** The whole entry, including its header. */
  bytes: Buffer;
  baseId?: string;
}

export interface PackAccess {
  size: number;
  format: ObjectFormat;
  ranges: RangeReader;
  index: SegmentIndex;
  objects?: DeltaBaseCache;
}

/** Unpacked objects, kept because the next delta is likely to use one as its base. Each pack has a range of keys. */
export class DeltaBaseCache extends LRUCache<number, GitObject> {
  private nextKey = 0;

  /** Reserves `count` consecutive keys, and returns the first. */
  reserve(count: number): number {
    this.nextKey += count;
    return this.nextKey - count;
  }
}

/** Reads the entries of one pack by their offsets. */
export class PackReader {
  private readonly entriesEnd: number;
  private readonly firstKey: number;

  constructor(private readonly access: PackAccess) {
    this.entriesEnd = access.size - idBytes(access.format);
    this.firstKey = access.objects?.reserve(access.size) ?? 0;
  }

  async object(id: string, offset: number): Promise<GitObject> {
    const object = await this.unpack(offset);
    if (objectId(this.access.format, object) !== id) throw malformed(`what it holds as ${id} is something else`);
    return object;
  }

  /** Reads the size from the entry alone, without unpacking its bases, so it is not verified. */
  async objectSize(id: string, offset: number): Promise<number> {
    const header = await this.header(offset);
    const size = header.type === "delta" ? deltaResultSize((await this.inflated(offset)).data) : header.size;
    // A wrong size is noticed when the object is read. Nobody reads an empty file, so a size of 0 is verified here.
    return size > 0 ? size : (await this.object(id, offset)).body.length;
  }

  /** Follows the delta chain to its base, checking each CRC: one flipped bit could turn a commit into a blob. */
  async objectType(id: string, offset: number): Promise<ObjectType> {
    const index = this.access.index.whole;
    if (index?.rowAt(offset).id !== id) return (await this.object(id, offset)).type;
    for (let at = offset, depth = 0; depth <= MAX_DELTA_DEPTH; depth++) {
      const { header } = await this.readCrcChecked(index.rowAt(at));
      if (header.type !== "delta") return header.type;
      at = await this.offsetOfBase(header.base);
    }
    throw malformed("a chain of deltas has no end");
  }

  /** The raw entry, if the whole index is loaded. Only its CRC is checked, so the receiver must compute its id. */
  async stored(id: string, offset: number): Promise<StoredEntry | undefined> {
    const index = this.access.index.whole;
    const row = index?.rowAt(offset);
    if (index === undefined || row?.id !== id) return undefined;
    const { header, bytes } = await this.readCrcChecked(row);
    if (header.type !== "delta") return { header, bytes };
    return { header, bytes, baseId: typeof header.base === "string" ? header.base : index.rowAt(header.base).id };
  }

  /** Where an entry lies. Without the whole index, its end is a guess. */
  extent(offset: number): Extent {
    if (offset < PACK_HEADER_BYTES || offset >= this.entriesEnd) throw malformed("an offset lies outside the pack");
    const { whole } = this.access.index;
    const end = whole ? (whole.offsetAfter(offset) ?? this.entriesEnd) : offset + FIRST_GUESS;
    return { start: offset, end: Math.min(end, this.entriesEnd) };
  }

  /** Starts to read these entries, or only the first `limit` bytes of each, in as few requests as can be. */
  prefetch(offsets: readonly number[], limit: number = Number.POSITIVE_INFINITY): void {
    const extents = offsets.map((offset) => this.extent(offset));
    this.access.ranges.prefetch(extents.map(({ start, end }) => ({ start, end: Math.min(end, start + limit) })));
  }

  /** Prefetches the delta bases of these entries, one level of all chains at a time, except those that `skip` names. */
  async prefetchBases(offsets: readonly number[], skip: (base: number) => boolean = () => false): Promise<void> {
    const seen = new Set(offsets);
    for (let links = offsets; links.length > 0; ) {
      const missing: number[] = [];
      const pending = [...links];
      for (const offset of pending) {
        if (this.access.objects?.has(this.key(offset))) continue;
        const header = await this.header(offset);
        if (header.type !== "delta") continue;
        const base = await this.offsetOfBase(header.base);
        if (seen.has(base) || skip(base) || this.access.objects?.has(this.key(base))) continue;
        seen.add(base);
        (this.access.ranges.holds(this.extent(base)) ? pending : missing).push(base);
      }
      this.prefetch(missing);
      links = missing;
    }
  }

  private async unpack(offset: number): Promise<GitObject> {
    const chain: { offset: number; delta: Buffer }[] = [];
    let at = offset;
    let object = this.access.objects?.get(this.key(at));
    while (object === undefined) {
      const { header, data } = await this.inflated(at);
      if (header.type !== "delta") {
        object = this.remember(at, { type: header.type, body: data });
        break;
      }
      if (chain.push({ offset: at, delta: data }) > MAX_DELTA_DEPTH) throw malformed("a chain of deltas has no end");
      at = await this.offsetOfBase(header.base);
      object = this.access.objects?.get(this.key(at));
    }
    for (const link of chain.reverse()) {
      object = this.remember(link.offset, { type: object.type, body: applyDelta(object.body, link.delta) });
    }
    return object;
  }

  private async inflated(offset: number): Promise<{ header: EntryHeader; data: Buffer }> {
    for (let { end } = this.extent(offset); ; ) {
      const bytes = await this.access.ranges.read({ start: offset, end });
      const header = parseEntryHeader(bytes, offset, this.access.format);
      const data = inflateEntry(bytes, header);
      if (data) return { header, data };
      const furthest = Math.min(offset + 2 * header.size + FIRST_GUESS, this.entriesEnd);
      if (end >= furthest) throw malformed(`the entry at ${offset} is cut short`);
      end = Math.min(offset + 16 * bytes.length, furthest);
    }
  }

  private async readCrcChecked({ offset, crc }: IndexRow): Promise<StoredEntry> {
    const bytes = await this.access.ranges.read(this.extent(offset));
    if (crc32(bytes) !== crc) throw malformed(`the entry at ${offset} does not match its checksum`);
    return { header: parseEntryHeader(bytes, offset, this.access.format), bytes };
  }

  private async header(offset: number): Promise<EntryHeader> {
    const end = Math.min(offset + MAX_ENTRY_HEADER_BYTES, this.extent(offset).end);
    return parseEntryHeader(await this.access.ranges.read({ start: offset, end }), offset, this.access.format);
  }

  private async offsetOfBase(base: number | string): Promise<number> {
    const [offset] = typeof base === "number" ? [base] : await this.access.index.find([Buffer.from(base, "hex")]);
    if (offset === undefined) throw malformed(`it lacks ${base}, which one of its deltas builds on`);
    return offset;
  }

  private remember(offset: number, object: GitObject): GitObject {
    const { objects } = this.access;
    // The cache refuses a value that is larger than its limit, but the next delta may need this one as its base.
    objects?.set(this.key(offset), object, { size: Math.min(object.body.length + 256, objects.maxSize) });
    return object;
  }

  private key(offset: number): number {
    return this.firstKey + offset;
  }
}
