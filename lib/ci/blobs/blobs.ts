import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import * as v from "valibot";
import { TrunksError } from "../../errors.ts";
import { countSchema } from "../../objects/segment.ts";
import { deleteAll } from "../../store/operations.ts";
import type { ByteRange, ByteStream, Store } from "../../store/store.ts";
import { idSchema } from "../run.ts";

/** Small enough to hold in memory, so that storing one can be retried. */
export const BLOB_PART_BYTES = 8 * 1024 * 1024;

/** Holds a folder for each blob, named by its id. */
export const BLOBS = "blobs/";

const PARTS_AHEAD = 2;

const partSchema = v.object({ number: countSchema, bytes: countSchema, sha256: v.string() });

export const blobSchema = v.object({ id: idSchema, parts: v.array(partSchema) });

export type BlobPart = v.InferOutput<typeof partSchema>;

/** The content of a cache or an artifact. Its parts are stored as they arrive, in any order, and listed here in order. */
export type StoredBlob = v.InferOutput<typeof blobSchema>;

export function sizeOf({ parts }: Pick<StoredBlob, "parts">): number {
  return parts.reduce((sum, { bytes }) => sum + bytes, 0);
}

export function partKey(id: string, number: number): string {
  return `${BLOBS}${id}/${number}`;
}

export async function storePart(store: Store, id: string, number: number, bytes: Uint8Array): Promise<BlobPart> {
  await store.write(partKey(id, number), bytes);
  return { number, bytes: bytes.length, sha256: createHash("sha256").update(bytes).digest("hex") };
}

export async function deleteBlob(store: Store, id: string): Promise<void> {
  await deleteAll(store, `${BLOBS}${id}/`);
}

/** Throws `damaged`, before its last byte, unless every part that it touches is what was stored. */
export async function* readBlob(store: Store, blob: StoredBlob, range: ByteRange = { start: 0 }): ByteStream {
  const waiting = partsIn(blob, range);
  const open: Readable[] = [];
  try {
    while (waiting.length > 0 || open.length > 0) {
      for (const wanted of waiting.splice(0, PARTS_AHEAD + 1 - open.length)) {
        open.push(readAhead(readPart(store, blob.id, wanted)));
      }
      yield* open.shift() ?? [];
    }
  } finally {
    for (const stream of open) stream.destroy();
  }
}

/** A part, and the bytes that are wanted of it. Its hash covers all of it, so all of it is read. */
type WantedPart = BlobPart & Required<ByteRange>;

function partsIn({ parts }: StoredBlob, { start, end = Number.POSITIVE_INFINITY }: ByteRange): WantedPart[] {
  let next = 0;
  return parts.flatMap((part) => {
    const offset = next;
    next += part.bytes;
    const wanted = { ...part, start: Math.max(start - offset, 0), end: Math.min(end - offset, part.bytes) };
    return wanted.start < wanted.end ? wanted : [];
  });
}

async function* readPart(store: Store, id: string, { number, sha256, start, end }: WantedPart): ByteStream {
  const key = partKey(id, number);
  const hash = createHash("sha256");
  let held: Uint8Array | undefined;
  let offset = 0;
  for await (const chunk of (await store.read(key)) ?? []) {
    hash.update(chunk);
    const wanted = chunk.subarray(Math.max(start - offset, 0), Math.max(end - offset, 0));
    offset += chunk.length;
    if (wanted.length === 0) continue;
    if (held) yield held;
    held = wanted;
  }
  if (!held || hash.digest("hex") !== sha256) {
    throw new TrunksError("damaged", `${key} in ${store.url} is missing, or is not what was stored.`);
  }
  yield held;
}

/** Starts to read now. A failure is thrown when the stream's turn comes. */
function readAhead(chunks: ByteStream): Readable {
  const stream = Readable.from(chunks, { objectMode: false, highWaterMark: BLOB_PART_BYTES }).on("error", () => {});
  stream.read(0);
  return stream;
}
