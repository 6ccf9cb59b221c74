import { createHash } from "node:crypto";

/** A sealed value starts with this many hex digits: its hash. */
export const HASH_LENGTH = 64;

export interface Sealed {
  bytes: Buffer;
  hash: string;
}

/** Two lines: the SHA-256 of the second line (with its line feed), and the value as JSON. */
export function sealJson(value: unknown): Sealed {
  const line = Buffer.from(`${JSON.stringify(value)}\n`);
  const hash = sha256(line);
  return { bytes: Buffer.concat([Buffer.from(`${hash}\n`), line]), hash };
}

/** The value and its hash, or `undefined` if the bytes are not what `seal` wrote. */
export function unsealJson(bytes: Buffer): { value: unknown; hash: string } | undefined {
  const line = bytes.subarray(HASH_LENGTH + 1);
  const hash = sha256(line);
  if (bytes.toString("latin1", 0, HASH_LENGTH + 1) !== `${hash}\n`) return undefined;
  try {
    return { value: JSON.parse(line.toString()), hash };
  } catch {
    return undefined;
  }
}

function sha256(bytes: Uint8Array): string {
  return createHash("sha256").update(bytes).digest("hex");
}
