import { createHash } from "node:crypto";
import type { FileHandle } from "node:fs/promises";
import type { ByteStream } from "../store/store.ts";
import type { CacheWriter } from "./cache.ts";
import { type Segment, segmentKey } from "./segment.ts";
import { type ObjectSource, segmentDamaged, segmentMissing } from "./source.ts";

type PartName = "pack" | "index";

/** A download never waits for the cache: a disk that falls this far behind gets no copy. */
const MAX_UNWRITTEN_BYTES = 32 * 1024 * 1024;

/**
 * A whole part of a segment, from the cache or else the store. Throws `damaged` at the end if it is not what the journal
 * records, and `not_found` with `data.segment`, before any byte, if the key is gone.
 */
export async function* readPart(source: ObjectSource, segment: Segment, part: PartName): ByteStream {
  const { sha256, bytes } = segment[part];
  const file = await source.cache?.open(sha256);
  if (file) {
    try {
      // Bytes that were yielded cannot be taken back, so the whole file is verified before any of it is used.
      if (await hashesTo(file, sha256)) return yield* verifyStream(source, segment, part, contentOf(file));
      await source.cache?.drop(sha256);
    } finally {
      await file.close();
    }
  }
  const opening = source.cache?.writer(sha256, bytes);
  yield* copyToCache(opening, verifyStream(source, segment, part, fromStore(source, segment, part)));
}

async function* fromStore(source: ObjectSource, segment: Segment, part: PartName): ByteStream {
  const start = part === "pack" ? 0 : segment.pack.bytes;
  const stream = await source.store.read(segmentKey(segment.id), {
    range: { start, end: start + segment[part].bytes },
  });
  if (stream === undefined) throw segmentMissing(source, segment);
  yield* stream;
}

async function* verifyStream(source: ObjectSource, segment: Segment, part: PartName, stream: ByteStream): ByteStream {
  const hash = createHash("sha256");
  // Hold back the last piece until the hash is verified. Otherwise Git could accept the pack before we throw.
  let last: Uint8Array | undefined;
  let size = 0;
  for await (const piece of stream) {
    hash.update(piece);
    size += piece.length;
    if (size < segment[part].bytes) yield piece;
    else last ??= piece;
  }
  if (size !== segment[part].bytes) {
    throw segmentDamaged(source, segment.id, `its ${part} has ${size} bytes instead of ${segment[part].bytes}`);
  }
  if (hash.digest("hex") !== segment[part].sha256) {
    throw segmentDamaged(source, segment.id, `its ${part} does not match the hash in the journal`);
  }
  if (last) yield last;
}

async function* copyToCache(opening: Promise<CacheWriter | undefined> | undefined, stream: ByteStream): ByteStream {
  if (opening === undefined) return yield* stream;
  let written: Promise<unknown> = opening;
  let unwritten = 0;
  let keepingUp = true;
  let whole = false;
  try {
    for await (const piece of stream) {
      keepingUp &&= unwritten <= MAX_UNWRITTEN_BYTES;
      if (keepingUp) {
        unwritten += piece.length;
        written = written.then(async () => {
          await (await opening)?.write(piece);
          unwritten -= piece.length;
        });
      }
      yield piece;
    }
    whole = true;
  } finally {
    await written;
    await (await opening)?.end(whole && keepingUp ? "keep" : "discard");
  }
}

async function* contentOf(file: FileHandle): ByteStream {
  for (let position = 0; ; ) {
    const { buffer, bytesRead } = await file.read({ buffer: Buffer.allocUnsafe(256 * 1024), position });
    if (bytesRead === 0) return;
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

async function hashesTo(file: FileHandle, sha256: string): Promise<boolean> {
  const hash = createHash("sha256");
  try {
    for await (const piece of contentOf(file)) hash.update(piece);
  } catch {
    return false;
  }
  return hash.digest("hex") === sha256;
}
