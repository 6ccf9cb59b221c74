import { TrunksError } from "../../errors.ts";
import { encodeName } from "../../git/ref-name.ts";
import type { ByteStream } from "../../store/store.ts";

const PREFIX_BYTES = 4;
const MAX_PACKET_BYTES = 65520;

export const FLUSH = Buffer.from("0000");
export const DELIMITER = Buffer.from("0001");
export const RESPONSE_END = Buffer.from("0002");

export type Packet = Buffer | "flush" | "delimiter" | "response end";

const MARKS = ["flush", "delimiter", "response end"] as const;

export const BAND = { pack: 1, progress: 2, error: 3 } as const;

function prefix(payloadBytes: number): string {
  return (PREFIX_BYTES + payloadBytes).toString(16).padStart(PREFIX_BYTES, "0");
}

/** One packet for each line. */
export function formatLines(lines: readonly string[]): Buffer {
  const packets = lines.map((line) => {
    const payload = encodeName(`${line}\n`);
    if (PREFIX_BYTES + payload.length > MAX_PACKET_BYTES) {
      throw new TrunksError("limit_exceeded", `"${line.slice(0, 120)}…" is too long for Git's protocol.`);
    }
    return [Buffer.from(prefix(payload.length)), payload];
  });
  return Buffer.concat(packets.flat());
}

/** As many packets as the data needs. */
export function formatBand(band: number, data: Uint8Array): Buffer {
  const room = MAX_PACKET_BYTES - PREFIX_BYTES - 1;
  const pieces: Uint8Array[] = [];
  for (let at = 0; at < data.length; at += room) {
    const piece = data.subarray(at, at + room);
    pieces.push(Buffer.from(prefix(piece.length + 1) + String.fromCharCode(band)), piece);
  }
  return Buffer.concat(pieces);
}

/** Gives each packet as soon as its last byte has come. */
export async function* readPackets(input: ByteStream): AsyncGenerator<Packet> {
  let unread = Buffer.alloc(0);
  for await (const piece of input) {
    unread = Buffer.concat([unread, piece]);
    while (unread.length >= PREFIX_BYTES) {
      const text = unread.toString("latin1", 0, PREFIX_BYTES);
      const length = /^[0-9a-f]{4}$/i.test(text) ? Number.parseInt(text, 16) : -1;
      const mark = MARKS[length];
      if (mark === undefined && (length < PREFIX_BYTES || length > MAX_PACKET_BYTES)) {
        throw protocolError(`${JSON.stringify(text)} is not the length of a packet`);
      }
      if (mark === undefined && unread.length < length) break;
      yield mark ?? unread.subarray(PREFIX_BYTES, length);
      unread = unread.subarray(Math.max(length, PREFIX_BYTES));
    }
  }
  if (unread.length > 0) throw protocolError("the input ends in the middle of a packet");
}

export function protocolError(what: string): TrunksError {
  return new TrunksError("invalid", `cannot follow Git's request: ${what}.`);
}
