import { collect } from "../store/body.ts";
import type { ByteStream } from "../store/store.ts";
import { readPart } from "./download.ts";
import { type GitObject, idBytes, malformed } from "./object.ts";
import { formatDeltaHeader, formatEntry, PACK_HEADER_BYTES, parseEntryHeader } from "./pack-entry.ts";
import { PackIndex } from "./pack-index.ts";
import { PackWriter } from "./pack-writer.ts";
import type { Segment } from "./segment.ts";
import type { ObjectSource } from "./source.ts";
import { Spool } from "./spool.ts";

const PIECE_BYTES = 1024 * 1024;

/** An entry of a stored pack, with its header. */
interface Entry {
  id: string;
  offset: number;
  bytes: Buffer;
}

/**
 * A pack of everything in some segments except the blobs. An entry's header gives its type, and a delta has its base's
 * type, so nothing is unpacked. The entries go to a scratch file first, because a pack's header holds their count.
 */
export class BloblessPack {
  /** Where each object's entry is in the spool. */
  private readonly positions = new Map<string, number>();
  private unwritten: Buffer[] = [];
  private size = 0;

  private constructor(
    private readonly source: ObjectSource,
    private readonly spool: Spool,
  ) {}

  static async create(source: ObjectSource, folder: string): Promise<BloblessPack> {
    return new BloblessPack(source, await Spool.createUnnamed(folder));
  }

  has(id: string): boolean {
    return this.positions.has(id);
  }

  /** Both parts are checked against the journal's hashes. After a failure this pack is of no use. */
  async addSegment(segment: Segment): Promise<void> {
    const { source } = this;
    const index = new PackIndex(await collect(readPart(source, segment, "index")), source.format);
    const end = segment.pack.bytes - idBytes(source.format);
    for await (const entries of entriesOf(readPart(source, segment, "pack"), index, end)) {
      for (const entry of entries) if (!this.has(entry.id)) this.addUnlessBlob(entry, index);
      await this.flushIfFull();
    }
  }

  async addObject(id: string, object: GitObject): Promise<void> {
    if (!this.has(id)) this.add(id, formatEntry(object));
    await this.flushIfFull();
  }

  async *pieces(): AsyncGenerator<Buffer> {
    const writer = new PackWriter(this.source.format, this.positions.size);
    yield writer.header;
    for (let at = 0; at < this.spool.size; at += PIECE_BYTES) {
      yield writer.addPiece(await this.spool.read(at, Math.min(PIECE_BYTES, this.spool.size - at)));
    }
    yield writer.addPiece(Buffer.concat(this.unwritten));
    yield writer.trailer();
  }

  close(): Promise<void> {
    return this.spool.remove();
  }

  private addUnlessBlob({ id, offset, bytes }: Entry, index: PackIndex): void {
    const header = parseEntryHeader(bytes, offset, this.source.format);
    if (header.type !== "delta") {
      if (header.type !== "blob") this.add(id, bytes);
      return;
    }
    const at = typeof header.base === "number" ? header.base : index.offsetOf(Buffer.from(header.base, "hex"));
    // Git's format allows a base after its delta, but Git never writes that. We could not tell the delta's type.
    if (at === undefined || at > offset) throw malformed("a delta comes before its base");
    const base = this.positions.get(index.rowAt(at).id);
    if (base !== undefined) {
      this.add(id, formatDeltaHeader(header.size, this.size - base), bytes.subarray(header.length));
    }
  }

  private add(id: string, ...parts: Buffer[]): void {
    this.positions.set(id, this.size);
    this.unwritten.push(...parts);
    for (const { length } of parts) this.size += length;
  }

  private async flushIfFull(): Promise<void> {
    if (this.size - this.spool.size < PIECE_BYTES) return;
    const bytes = Buffer.concat(this.unwritten);
    this.unwritten = [];
    await this.spool.append(bytes);
  }
}

/** Splits a streamed pack into its entries, which stop at `end`. Each batch holds those that have fully arrived. */
async function* entriesOf(pack: ByteStream, index: PackIndex, end: number): AsyncGenerator<Entry[]> {
  let held: Uint8Array[] = [];
  let [start, received, offset] = [0, 0, PACK_HEADER_BYTES];
  const endOfNext = (): number => (offset < end ? (index.offsetAfter(offset) ?? end) : Number.POSITIVE_INFINITY);
  for await (const piece of pack) {
    held.push(piece);
    received += piece.length;
    if (endOfNext() > received) continue;
    const bytes = Buffer.concat(held);
    const entries: Entry[] = [];
    for (let next = endOfNext(); next <= received; offset = next, next = endOfNext()) {
      entries.push({ id: index.rowAt(offset).id, offset, bytes: bytes.subarray(offset - start, next - start) });
    }
    [held, start] = [[bytes.subarray(offset - start)], offset];
    yield entries;
  }
}
