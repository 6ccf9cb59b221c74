import { deflateSync, inflateSync } from "node:zlib";
import { systemCode } from "../errors.ts";
import { type GitObject, idBytes, MAX_OBJECT_BYTES, malformed, OBJECT_TYPES, type ObjectType } from "./object.ts";
import type { ObjectFormat } from "./segment.ts";

export const PACK_HEADER_BYTES = 12;

/** No entry's header is longer. */
export const MAX_ENTRY_HEADER_BYTES = 48;

const OFFSET_DELTA = 6;
const ID_DELTA = 7;

/** What precedes the zlib stream of an entry. A delta names its base by offset or by id. */
export type EntryHeader = { size: number; length: number } & (
  | { type: ObjectType }
  | { type: "delta"; base: number | string }
);

export function formatPackHeader(count: number): Buffer {
  const header = Buffer.from("PACK\0\0\0\x02\0\0\0\0", "latin1");
  header.writeUInt32BE(count, 8);
  return header;
}

/** `bytes` begin with the entry, which lies at `offset` in its pack. */
export function parseEntryHeader(bytes: Buffer, offset: number, format: ObjectFormat): EntryHeader {
  let length = 0;
  const next = (): number => {
    const byte = length < MAX_ENTRY_HEADER_BYTES ? bytes[length++] : undefined;
    if (byte === undefined) throw malformed("an entry's header has no end");
    return byte;
  };

  let byte = next();
  const code = (byte >> 4) & 7;
  let size = byte & 0x0f;
  for (let scale = 16; byte >= 0x80; scale *= 128) {
    byte = next();
    size += (byte & 0x7f) * scale;
  }
  if (size > MAX_OBJECT_BYTES) throw malformed("an entry states an impossible size");

  if (code === OFFSET_DELTA) {
    let distance = -1;
    do {
      byte = next();
      distance = (distance + 1) * 128 + (byte & 0x7f);
    } while (byte >= 0x80);
    if (distance === 0 || offset - distance < PACK_HEADER_BYTES) throw malformed("a delta's base is outside the pack");
    return { type: "delta", base: offset - distance, size, length };
  }
  if (code === ID_DELTA) {
    const end = length + idBytes(format);
    if (end > bytes.length) throw malformed("an entry's header has no end");
    return { type: "delta", base: bytes.toString("hex", length, end), size, length: end };
  }
  const type = OBJECT_TYPES[code - 1];
  if (type === undefined) throw malformed("an entry is of no known type");
  return { type, size, length };
}

export function formatEntryHeader(type: ObjectType, size: number): Buffer {
  return Buffer.from(typeAndSize(OBJECT_TYPES.indexOf(type) + 1, size));
}

/** The header of a delta whose base starts `distance` bytes before it. */
export function formatDeltaHeader(size: number, distance: number): Buffer {
  const bytes = [distance % 128];
  for (let rest = Math.floor(distance / 128); rest > 0; rest = Math.floor((rest - 1) / 128)) {
    bytes.unshift(0x80 | ((rest - 1) % 128));
  }
  return Buffer.from([...typeAndSize(OFFSET_DELTA, size), ...bytes]);
}

function typeAndSize(code: number, size: number): number[] {
  const bytes = [(code << 4) | (size % 16)];
  for (let rest = Math.floor(size / 16); rest > 0; rest = Math.floor(rest / 128)) bytes.push(rest % 128);
  return bytes.map((byte, at) => (at < bytes.length - 1 ? byte | 0x80 : byte));
}

/** The entry's body or delta, or `undefined` if `bytes` end before its stream does. */
export function inflateEntry(bytes: Buffer, { size, length }: EntryHeader): Buffer | undefined {
  let data: Buffer;
  try {
    const chunkSize = Math.min(Math.max(size + 1, 64), 32 * 1024 * 1024);
    data = inflateSync(bytes.subarray(length), { chunkSize, maxOutputLength: size + 1 });
  } catch (error) {
    if (systemCode(error) === "Z_BUF_ERROR") return undefined;
    throw malformed("an entry does not inflate");
  }
  if (data.length !== size) throw malformed("an entry is not of the size that it states");
  return data;
}

/** An object as one entry that needs no base. */
export function formatEntry({ type, body }: GitObject): Buffer {
  const chunkSize = body.length + (body.length >> 10) + 128;
  const stream = deflateSync(body, { level: deflateLevel(body), chunkSize });
  return Buffer.concat([formatEntryHeader(type, body.length), stream]);
}

const SAMPLE_BYTES = 4096;

/** Deflate is slow on incompressible data, so a large body is stored uncompressed if a sample does not shrink. */
export function deflateLevel(body: Buffer): number {
  if (body.length < 16 * SAMPLE_BYTES) return 6;
  const starts = [1, 3, 5].map((sixth) => Math.floor((body.length * sixth) / 6));
  const sample = Buffer.concat(starts.map((start) => body.subarray(start, start + SAMPLE_BYTES)));
  return deflateSync(sample, { level: 1 }).length > 0.95 * sample.length ? 0 : 2;
}
