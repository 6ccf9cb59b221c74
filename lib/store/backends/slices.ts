// A socket's idle timer restarts when a write has finished. It sees nothing of one large write over TLS, so on a slow
// uplink it would fire while data is still moving. Large writes are therefore made in slices, one after the other.
import type { Writable } from "node:stream";

export const SLICE_BYTES = 64 * 1024;

/** With the default timeout and four parts at once, this is what each part gets of an uplink of about 1 Mbit/s. */
const BYTES_PER_TIMEOUT = 256 * 1024;
const MAX_EXTRA_TIMEOUTS = 4;

type WriteDone = (error?: Error | null) => void;

/**
 * How long a connection may seem silent after we have written `bytes` to it. A write finishes when the system has taken
 * the bytes. The system, or a tunnel on this machine, may hold megabytes, and sends them without telling us.
 */
export function timeoutAfterWriting(bytes: number, timeout: number): number {
  return Math.round(timeout * (1 + Math.min(bytes / BYTES_PER_TIMEOUT, MAX_EXTRA_TIMEOUTS)));
}

/** Passes `bytes` to `write` a slice at a time, and stops at the first failure. */
export async function writeInSlices(
  bytes: Uint8Array,
  write: (slice: Uint8Array, done: WriteDone) => void,
): Promise<void> {
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
    await new Promise<void>((resolve, reject) =>
      write(bytes.subarray(at, at + SLICE_BYTES), (error) => (error ? reject(error) : resolve())),
    );
  }
}

/** Makes a socket slice its own writes, for a driver that does the writing itself. It must write only buffers. */
export function sliceWrites(socket: Writable): void {
  const write = socket._write.bind(socket);
  socket._write = (bytes: Buffer, encoding, done) => {
    writeInSlices(bytes, (slice, written) => write(slice, encoding, written)).then(() => done(), done);
  };
  socket._writev = (writes, done) =>
    socket._write(Buffer.concat(writes.map(({ chunk }) => chunk)), "buffer" as BufferEncoding, done);
}
