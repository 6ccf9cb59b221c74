import { constants, deflateRawSync } from "node:zlib";
import { deflateLevel, formatEntryHeader } from "./pack-entry.ts";

const ZLIB_HEADER = Buffer.from([0x78, 0x01]);
const LAST_BLOCK = Buffer.from([0x03, 0x00]);

/**
 * One pack entry for a blob that comes in chunks. The zlib stream is put together from runs of deflate blocks, one for
 * each chunk, so that only the chunks that will shrink are compressed.
 */
export async function* largeEntry(size: number, chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  yield Buffer.concat([formatEntryHeader("blob", size), ZLIB_HEADER]);
  let checksum = 1;
  for await (const chunk of chunks) {
    checksum = adler32(chunk, checksum);
    const chunkSize = chunk.length + (chunk.length >> 10) + 128;
    yield deflateRawSync(chunk, { level: deflateLevel(chunk), finishFlush: constants.Z_SYNC_FLUSH, chunkSize });
  }
  const end = Buffer.concat([LAST_BLOCK], LAST_BLOCK.length + 4);
  end.writeUInt32BE(checksum, LAST_BLOCK.length);
  yield end;
}

const ADLER_MODULUS = 65521;

/** Sums of this many bytes stay within 31 bits. */
const ADLER_RUN = 3800;

function adler32(bytes: Uint8Array, before: number): number {
  let low = before & 0xffff;
  let high = before >>> 16;
  for (let at = 0; at < bytes.length; ) {
    for (const end = Math.min(at + ADLER_RUN, bytes.length); at < end; at++) {
      low = (low + (bytes[at] as number)) | 0;
      high = (high + low) | 0;
    }
    low %= ADLER_MODULUS;
    high %= ADLER_MODULUS;
  }
  return high * 0x10000 + low;
}
