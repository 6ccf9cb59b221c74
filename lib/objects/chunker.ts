import { createHash } from "node:crypto";
import type { ByteStream } from "../store/store.ts";

// These are part of the format: with other values, new chunks would no longer match the stored ones.
const MIN_CHUNK_BYTES = 512 * 1024;
const MAX_CHUNK_BYTES = 4 * 1024 * 1024;
const CUT_BITS = 19;

/** A 32-bit gear hash depends only on the last 32 bytes. */
const WINDOW = 32;

/** For each byte value, the first four bytes of its SHA-256, big-endian. */
function gearTable(): Int32Array {
  return new Int32Array(256).map((_, byte) => createHash("sha256").update(Uint8Array.of(byte)).digest().readInt32BE());
}

/**
 * Cuts by content, so that an insertion changes only the chunks around it. With `hash = 2 * hash + gear[byte]` in 32
 * bits, a chunk ends after the first byte that makes it 512 KiB or more and leaves the hash's top 19 bits zero, or else
 * at 4 MiB. The mean is about 1 MiB.
 */
export async function* cutByContent(stream: ByteStream): AsyncGenerator<Buffer> {
  const gear = gearTable();
  const chunk = Buffer.allocUnsafe(MAX_CHUNK_BYTES);
  let filled = 0;
  for await (const piece of stream) {
    for (let taken = 0; taken < piece.length; ) {
      const more = piece.subarray(taken, taken + Math.min(chunk.length - filled, 64 * 1024));
      chunk.set(more, filled);
      const cut = findCut(gear, chunk, Math.max(filled + 1, MIN_CHUNK_BYTES), filled + more.length);
      taken += cut === undefined ? more.length : cut - filled;
      filled = cut === undefined ? filled + more.length : 0;
      if (cut !== undefined) yield Buffer.from(chunk.subarray(0, cut));
    }
  }
  if (filled > 0) yield chunk.subarray(0, filled);
}

/** The first length from `shortest` to `longest` at which the chunk ends. */
function findCut(gear: Int32Array, chunk: Uint8Array, shortest: number, longest: number): number | undefined {
  let hash = 0;
  for (let at = shortest - WINDOW; at < longest; at++) {
    hash = ((hash << 1) + (gear[chunk[at] as number] as number)) | 0;
    if (hash >>> (32 - CUT_BITS) === 0 && at + 1 >= shortest) return at + 1;
  }
  return longest === MAX_CHUNK_BYTES ? longest : undefined;
}
