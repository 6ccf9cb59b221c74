import { TrunksError } from "../errors.ts";
import { formatBytes } from "../text.ts";
import type { Body, ByteStream } from "./store.ts";

export async function* streamOf(body: Body): AsyncGenerator<Uint8Array> {
  if (body instanceof Uint8Array) {
    if (body.length > 0) yield body;
  } else {
    yield* typeof body === "function" ? body() : body;
  }
}

/** Reads a stream into memory. `subject` names it in the error for one that exceeds `maxBytes`. */
export async function collect(
  stream: ByteStream,
  maxBytes: number = Number.POSITIVE_INFINITY,
  subject: string = "the data",
): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    if (size > maxBytes) throw new TrunksError("limit_exceeded", `${subject} is larger than ${formatBytes(maxBytes)}.`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export interface Piece {
  bytes: Buffer;
  /** Counted from 0. */
  index: number;
  last: boolean;
}

/** Cuts a body into pieces of exactly `size` bytes, but for the last. An empty body gives one empty piece. */
export async function* piecesOf(body: Body, size: number): AsyncGenerator<Piece> {
  let held: Uint8Array[] = [];
  let room = size;
  let index = 0;
  for await (let chunk of streamOf(body)) {
    while (chunk.length > room) {
      yield { bytes: joined([...held, chunk.subarray(0, room)]), index: index++, last: false };
      chunk = chunk.subarray(room);
      held = [];
      room = size;
    }
    held.push(chunk);
    room -= chunk.length;
  }
  yield { bytes: joined(held), index, last: true };
}

/** A lone chunk is not copied, since a copy of each part would double the memory of an upload. */
function joined(chunks: Uint8Array[]): Buffer {
  const [only] = chunks;
  return only && chunks.length === 1 ? Buffer.from(only.buffer, only.byteOffset, only.length) : Buffer.concat(chunks);
}

/** Reads a stream to its end and discards it, so that the checks it makes along the way are run. */
export async function drain(stream: ByteStream): Promise<void> {
  for await (const _ of stream);
}
