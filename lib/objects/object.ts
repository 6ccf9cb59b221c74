import { createHash, type Hash } from "node:crypto";
import { TrunksError } from "../errors.ts";
import type { ObjectFormat } from "./segment.ts";

export const OBJECT_TYPES = ["commit", "tree", "blob", "tag"] as const;

export type ObjectType = (typeof OBJECT_TYPES)[number];

export interface GitObject {
  type: ObjectType;
  body: Buffer;
}

/** The most that one object in a pack may unpack to. Large blobs are in no pack, so this does not limit files. */
export const MAX_OBJECT_BYTES = 256 * 1024 * 1024;

export function idBytes(format: ObjectFormat): number {
  return format === "sha1" ? 20 : 32;
}

export function isObjectId(format: ObjectFormat, text: string): boolean {
  return text.length === 2 * idBytes(format) && /^[0-9a-f]+$/.test(text);
}

/** A hash that gives an object's id once it has been fed the body. */
export function objectHash(format: ObjectFormat, type: ObjectType, size: number): Hash {
  return createHash(format).update(`${type} ${size}\0`);
}

export function objectId(format: ObjectFormat, { type, body }: GitObject): string {
  return objectHash(format, type, body.length).update(body).digest("hex");
}

export function sha256(bytes: Uint8Array): string {
  return createHash("sha256").update(bytes).digest("hex");
}

/** The error for bytes that break Git's formats. A caller that knows which segment they came from adds that. */
export function malformed(what: string): TrunksError {
  return new TrunksError("damaged", what);
}
