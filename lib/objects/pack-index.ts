import { createHash } from "node:crypto";
import { idBytes, malformed } from "./object.ts";
import type { ObjectFormat } from "./segment.ts";

const SIGNATURE = Buffer.from([0xff, 0x74, 0x4f, 0x63, 0, 0, 0, 2]);

/** The signature and the fan-out table. */
export const INDEX_HEAD_BYTES = SIGNATURE.length + 256 * 4;

/** A 32-bit offset with this bit set is a position in the table of 64-bit offsets. */
export const WIDE_OFFSET = 2 ** 31;

/** The positions of the tables in a version 2 pack index, computed from its fan-out table. */
export class IndexLayout {
  readonly count: number;
  readonly idBytes: number;
  private readonly fanOut: number[] = [0];

  constructor(head: Buffer, indexBytes: number, format: ObjectFormat) {
    if (head.length < INDEX_HEAD_BYTES || !head.subarray(0, SIGNATURE.length).equals(SIGNATURE)) {
      throw malformed("the index is not a Git pack index of version 2");
    }
    let count = 0;
    for (let at = SIGNATURE.length; at < INDEX_HEAD_BYTES; at += 4) {
      if (head.readUInt32BE(at) < count) throw malformed("the index's fan-out table is out of order");
      count = head.readUInt32BE(at);
      this.fanOut.push(count);
    }
    this.count = count;
    this.idBytes = idBytes(format);
    const wideBytes = indexBytes - this.wideOffsetAt(0) - 2 * this.idBytes;
    if (wideBytes < 0 || wideBytes % 8 !== 0 || wideBytes > 8 * count) {
      throw malformed("the index is not of the size that it states");
    }
  }

  /** The positions of the ids that begin with the same byte as this one. */
  bucket(id: Buffer): { first: number; end: number } {
    const byte = id[0] ?? 0;
    return { first: this.fanOut[byte] ?? 0, end: this.fanOut[byte + 1] ?? 0 };
  }

  idAt(position: number): number {
    return INDEX_HEAD_BYTES + position * this.idBytes;
  }

  crcAt(position: number): number {
    return this.idAt(this.count) + position * 4;
  }

  offsetAt(position: number): number {
    return this.crcAt(this.count) + position * 4;
  }

  wideOffsetAt(position: number): number {
    return this.offsetAt(this.count) + position * 8;
  }
}

/** The position of `id` among `count` sorted ids that begin at `start`. */
export function searchIds(table: Buffer, start: number, count: number, id: Buffer): number | undefined {
  const prefix = id.readUInt32BE(0);
  for (let low = 0, high = count; low < high; ) {
    const middle = (low + high) >>> 1;
    const at = start + middle * id.length;
    const order = prefix - table.readUInt32BE(at) || id.compare(table, at, at + id.length);
    if (order === 0) return middle;
    if (order < 0) high = middle;
    else low = middle + 1;
  }
  return undefined;
}

/** One entry of a pack, as its index records it. */
export interface IndexRow {
  id: string;
  offset: number;
  /** CRC-32 of the entry's bytes in the pack. */
  crc: number;
}

/** A whole index in memory. */
export class PackIndex {
  private readonly layout: IndexLayout;
  private packOrder?: { offsets: Float64Array; positions: Uint32Array };

  constructor(
    private readonly bytes: Buffer,
    format: ObjectFormat,
  ) {
    this.layout = new IndexLayout(bytes, bytes.length, format);
  }

  offsetOf(id: Buffer): number | undefined {
    const { first, end } = this.layout.bucket(id);
    const found = searchIds(this.bytes, this.layout.idAt(first), end - first, id);
    return found === undefined ? undefined : this.offset(first + found);
  }

  /** All ids, or those with a prefix of two or more hex digits. */
  ids(start?: string): string[] {
    const { first, end } = start ? this.layout.bucket(Buffer.from(start, "hex")) : { first: 0, end: this.layout.count };
    return Array.from({ length: end - first }, (_, at) => this.id(first + at)).filter((id) =>
      id.startsWith(start ?? ""),
    );
  }

  /** In the order of the pack. */
  *rows(): Generator<IndexRow> {
    for (const offset of this.inPackOrder().offsets) yield this.rowAt(offset);
  }

  /** The entry that starts at an offset. */
  rowAt(offset: number): IndexRow {
    const position = this.inPackOrder().positions[this.rankOf(offset)] ?? 0;
    return { id: this.id(position), offset, crc: this.bytes.readUInt32BE(this.layout.crcAt(position)) };
  }

  /** Where the entry after this one starts, unless this is the last. */
  offsetAfter(offset: number): number | undefined {
    return this.inPackOrder().offsets[this.rankOf(offset) + 1];
  }

  private id(position: number): string {
    return this.bytes.toString("hex", this.layout.idAt(position), this.layout.idAt(position + 1));
  }

  private offset(position: number): number {
    const offset = this.bytes.readUInt32BE(this.layout.offsetAt(position));
    if (offset < WIDE_OFFSET) return offset;
    const at = this.layout.wideOffsetAt(offset - WIDE_OFFSET);
    if (at + 8 > this.bytes.length) throw malformed("the index points past its own end");
    return Number(this.bytes.readBigUInt64BE(at));
  }

  private rankOf(offset: number): number {
    const { offsets } = this.inPackOrder();
    const rank = firstNotBelow(offsets, offset);
    if (offsets[rank] !== offset) throw malformed(`no entry starts at offset ${offset}`);
    return rank;
  }

  private inPackOrder(): { offsets: Float64Array; positions: Uint32Array } {
    if (this.packOrder) return this.packOrder;
    const { count } = this.layout;
    const offsets = new Float64Array(count).map((_, position) => this.offset(position)).sort();
    const positions = new Uint32Array(count);
    for (let position = 0; position < count; position++) {
      positions[firstNotBelow(offsets, this.offset(position))] = position;
    }
    this.packOrder = { offsets, positions };
    return this.packOrder;
  }
}

function firstNotBelow(sorted: Float64Array, value: number): number {
  let low = 0;
  for (let high = sorted.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if ((sorted[middle] ?? 0) < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Byte for byte what `git index-pack` writes for the same pack. */
export function formatIndex(format: ObjectFormat, entries: readonly IndexRow[], packChecksum: Buffer): Buffer {
  const rows = entries.toSorted((a, b) => (a.id < b.id ? -1 : 1));
  const head = Buffer.concat([SIGNATURE], INDEX_HEAD_BYTES);
  for (let byte = 0, count = 0; byte < 256; byte++) {
    while (Number.parseInt(rows[count]?.id.slice(0, 2) ?? "100", 16) <= byte) count++;
    head.writeUInt32BE(count, SIGNATURE.length + 4 * byte);
  }
  const width = idBytes(format);
  const wideCount = rows.filter((row) => row.offset >= WIDE_OFFSET).length;
  const index = Buffer.concat([head], INDEX_HEAD_BYTES + rows.length * (width + 8) + wideCount * 8 + 2 * width);
  const layout = new IndexLayout(head, index.length, format);
  let wide = 0;
  for (const [position, { id, crc, offset }] of rows.entries()) {
    index.write(id, layout.idAt(position), "hex");
    index.writeUInt32BE(crc, layout.crcAt(position));
    index.writeUInt32BE(offset < WIDE_OFFSET ? offset : WIDE_OFFSET + wide, layout.offsetAt(position));
    if (offset >= WIDE_OFFSET) index.writeBigUInt64BE(BigInt(offset), layout.wideOffsetAt(wide++));
  }
  packChecksum.copy(index, index.length - 2 * width);
  const checksum = createHash(format).update(index.subarray(0, -width)).digest();
  checksum.copy(index, index.length - width);
  return index;
}
