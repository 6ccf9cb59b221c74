import type { TrunksError } from "../../errors.ts";
import { type Piece, piecesOf } from "../body.ts";
import type { Body } from "../store.ts";
import { type BackendContext, hasHttpStatus, httpFault } from "./backend.ts";

/** R2 wants every part but the last to be the same size, so this never grows with the value. */
export const PART_BYTES = 8 * 1024 * 1024;

const PARTS_AT_ONCE = 4;

export interface Uploader<Result> {
  /** For a value of one part. */
  whole(bytes: Buffer): Promise<Result>;
  /** For a longer one. */
  inParts(parts: AsyncIterable<Piece>): Promise<Result>;
}

/** Sends a body in the way that suits its size, which is learned by reading at most one part. */
export async function upload<Result>(
  body: Body,
  uploader: Uploader<Result>,
  size: number = PART_BYTES,
): Promise<Result> {
  const pieces = piecesOf(body, size);
  try {
    const first: Piece = (await pieces.next()).value;
    if (first.last) return await uploader.whole(first.bytes);
    async function* allPieces(): AsyncGenerator<Piece> {
      yield first;
      yield* pieces;
    }
    return await uploader.inParts(allPieces());
  } finally {
    await pieces.return(undefined);
  }
}

/** Sends a few parts at a time, reading no further ahead than that. Gives the results in order. */
export async function sendParts<Result>(
  parts: AsyncIterable<Piece> | Piece[],
  send: (part: Piece) => Promise<Result>,
): Promise<Result[]> {
  const sent: Promise<Result>[] = [];
  try {
    for await (const part of parts) {
      const sending = send(part);
      sending.catch(() => {});
      sent.push(sending);
      await sent.at(-PARTS_AT_ONCE);
    }
    return await Promise.all(sent);
  } finally {
    await Promise.allSettled(sent);
  }
}

/** Retries one step of an upload, except after `statuses`, which mean that the whole upload must start again. */
export async function retryUnless(
  statuses: number[],
  { retry }: BackendContext,
  step: () => Promise<unknown>,
): Promise<void> {
  let fatalError: unknown;
  await retry(() =>
    step().catch((error) => {
      if (!hasHttpStatus(error, ...statuses)) throw error;
      fatalError = error;
    }),
  );
  if (fatalError) throw fatalError;
}

/**
 * R2 and GCS allow one write a second for each key, so they may answer 429 to a create that has lost a race. Checking
 * whether the key exists detects that at once, where retrying would take a second.
 */
export async function detectLostRace(attempt: Promise<unknown>, isTaken: () => Promise<boolean>): Promise<void> {
  try {
    await attempt;
  } catch (error) {
    throw hasHttpStatus(error, 429) && (await isTaken()) ? keyTaken() : error;
  }
}

export function keyTaken(): TrunksError {
  return httpFault(412, "the key exists");
}
