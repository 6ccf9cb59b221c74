import { createHash, type Hash } from "node:crypto";
import { crc32 } from "node:zlib";
import { type GitObject, objectId } from "./object.ts";
import { formatEntry, formatPackHeader, PACK_HEADER_BYTES } from "./pack-entry.ts";
import { formatIndex, type IndexRow } from "./pack-index.ts";
import type { ObjectFormat } from "./segment.ts";

/** Tracks the offsets and checksum of a pack being written. The caller outputs the header, entries and trailer. */
export class PackWriter {
  readonly header: Buffer;
  /** Where the next entry will start. */
  offset = PACK_HEADER_BYTES;
  private readonly hash: Hash;
  private readonly rows = new Map<string, IndexRow>();

  constructor(
    private readonly format: ObjectFormat,
    count: number,
  ) {
    this.header = formatPackHeader(count);
    this.hash = createHash(format).update(this.header);
  }

  offsetOf(id: string): number | undefined {
    return this.rows.get(id)?.offset;
  }

  add(id: string, entry: Buffer): Buffer {
    this.rows.set(id, { id, offset: this.offset, crc: crc32(entry) });
    this.addPiece(entry);
    return entry;
  }

  /** For an entry that is too big to hold. A pack with such an entry has no `index`. */
  addPiece(piece: Buffer): Buffer {
    this.hash.update(piece);
    this.offset += piece.length;
    return piece;
  }

  trailer(): Buffer {
    return this.hash.copy().digest();
  }

  index(): Buffer {
    return formatIndex(this.format, [...this.rows.values()], this.trailer());
  }
}

/** A pack without deltas. An object that is given twice is stored once. */
export function packObjects(format: ObjectFormat, objects: readonly GitObject[]): { pack: Buffer; index: Buffer } {
  const distinct = new Map(objects.map((object) => [objectId(format, object), object]));
  const writer = new PackWriter(format, distinct.size);
  const entries = [...distinct].map(([id, object]) => writer.add(id, formatEntry(object)));
  return { pack: Buffer.concat([writer.header, ...entries, writer.trailer()]), index: writer.index() };
}
