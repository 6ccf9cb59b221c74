import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { readFile, stat } from "node:fs/promises";
import type { Body, ByteStream, Store } from "../store/store.ts";
import { type Part, type Segment, type SegmentDraft, segmentKey } from "./segment.ts";
import { segmentDamaged, segmentMissing } from "./source.ts";

/** A draft up to this size is read once and sent from memory. */
const IN_MEMORY_BYTES = 8 * 1024 * 1024;

/** The journal's record of a draft, and the bytes to store. */
export async function sealDraft(id: string, draft: SegmentDraft): Promise<{ segment: Segment; body: Body }> {
  const [pack, index] = await Promise.all([loadIfSmall(draft.pack), loadIfSmall(draft.index)]);
  const { kind, tips, roots, bases } = draft;
  const segment = { id, kind, pack: await measure(pack), index: await measure(index), tips, roots, bases };
  if (typeof pack !== "string" && typeof index !== "string") return { segment, body: Buffer.concat([pack, index]) };
  const body = async function* (): ByteStream {
    yield* streamOf(pack);
    yield* streamOf(index);
  };
  return { segment, body };
}

export function bytesOf({ pack, index }: Segment): number {
  return pack.bytes + index.bytes;
}

/** Streams a segment from the store, bypassing the cache. Throws `damaged` at the end if a hash does not match. */
export async function* readSegment(store: Store, segment: Segment): ByteStream {
  const stream = await store.read(segmentKey(segment.id));
  if (!stream) throw segmentMissing({ store }, segment);
  const [pack, index] = [createHash("sha256"), createHash("sha256")];
  let offset = 0;
  for await (const chunk of stream) {
    const cut = Math.max(segment.pack.bytes - offset, 0);
    pack.update(chunk.subarray(0, cut));
    index.update(chunk.subarray(cut));
    offset += chunk.length;
    if (offset > bytesOf(segment)) break;
    yield chunk;
  }
  if (pack.digest("hex") !== segment.pack.sha256 || index.digest("hex") !== segment.index.sha256) {
    throw segmentDamaged({ store }, segment.id, "it does not match the hash in the journal");
  }
}

/** Copies a segment. One that is damaged is never stored. */
export function copySegment(from: Store, to: Store, segment: Segment): Promise<void> {
  return to.write(segmentKey(segment.id), () => readSegment(from, segment));
}

async function loadIfSmall(part: Part): Promise<Part> {
  return typeof part === "string" && (await stat(part)).size <= IN_MEMORY_BYTES ? readFile(part) : part;
}

async function* streamOf(part: Part): ByteStream {
  if (typeof part === "string") yield* createReadStream(part, { highWaterMark: 1024 * 1024 });
  else yield part;
}

async function measure(part: Part): Promise<Segment["pack"]> {
  const hash = createHash("sha256");
  let bytes = 0;
  for await (const chunk of streamOf(part)) {
    hash.update(chunk);
    bytes += chunk.length;
  }
  return { bytes, sha256: hash.digest("hex") };
}
