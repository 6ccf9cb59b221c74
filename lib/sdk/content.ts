import { TrunksError } from "../errors.ts";
import type { Entry } from "../shapes.ts";

/** Returns a copy, so that the caller may reuse its buffer. */
export function bytesOfContent(content: string | Uint8Array): Buffer {
  if (typeof content === "string" || content instanceof Uint8Array) return Buffer.from(content);
  throw new TrunksError("invalid", "a file's content must be a string or a Uint8Array.");
}

/** The entries of a folder, sorted by name. */
export function entryViews(folder: readonly string[], found: Iterable<readonly [string, Entry["type"]]>): Entry[] {
  return [...found]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([name, type]) => ({ object: "entry", name, path: [...folder, name].join("/"), type }));
}
