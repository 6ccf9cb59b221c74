import { MAX_OBJECT_BYTES, malformed } from "./object.ts";

/** Reads Git's delta format: two sizes, then instructions that copy from the base or insert new bytes. */
class DeltaCursor {
  at = 0;

  constructor(readonly delta: Buffer) {}

  byte(): number {
    const byte = this.delta[this.at++];
    if (byte === undefined) throw malformed("a delta is cut short");
    return byte;
  }

  size(): number {
    let size = 0;
    for (let scale = 1; scale < 2 ** 35; scale *= 128) {
      const byte = this.byte();
      size += (byte & 0x7f) * scale;
      if (size > MAX_OBJECT_BYTES) break;
      if (byte < 0x80) return size;
    }
    throw malformed("a delta states an impossible size");
  }

  /** A little-endian number of which only the bytes flagged in `present` are stored. */
  sparse(present: number): number {
    let value = 0;
    for (let flags = present, scale = 1; flags !== 0; flags >>= 1, scale *= 256) {
      if (flags & 1) value += this.byte() * scale;
    }
    return value;
  }
}

export function deltaResultSize(delta: Buffer): number {
  const cursor = new DeltaCursor(delta);
  cursor.size();
  return cursor.size();
}

export function applyDelta(base: Buffer, delta: Buffer): Buffer {
  const cursor = new DeltaCursor(delta);
  if (cursor.size() !== base.length) throw malformed("a delta does not fit its base");
  const result = Buffer.allocUnsafe(cursor.size());
  let filled = 0;
  while (cursor.at < delta.length) {
    const instruction = cursor.byte();
    const copies = instruction >= 0x80;
    const from = copies ? base : delta;
    const start = copies ? cursor.sparse(instruction & 0x0f) : cursor.at;
    const length = copies ? cursor.sparse((instruction >> 4) & 0x07) || 0x10000 : instruction;
    if (length === 0 || start + length > from.length || filled + length > result.length) {
      throw malformed("a delta reaches out of bounds");
    }
    filled += from.copy(result, filled, start, start + length);
    if (!copies) cursor.at += length;
  }
  if (filled !== result.length) throw malformed("a delta gives fewer bytes than it states");
  return result;
}
