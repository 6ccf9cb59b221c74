import { TrunksError } from "../errors.ts";

/** How many keys a list gives unless it is asked for another number. */
export const PAGE_SIZE = 1000;

const MAX_KEY_BYTES = 1024;
const MAX_PART_BYTES = 255;

/** Begins the name of a file that is still being written, in stores that are folders. No key may look like one. */
export const TEMP_FILE_PREFIX = ".trunks-tmp-";

/** Refuses a key that could climb out of the root, or that not every backend can hold. */
export function checkKey(key: string): void {
  const fault = faultOf(key);
  if (fault) throw new TrunksError("invalid", `the key ${JSON.stringify(key.slice(0, 200))} ${fault}.`);
}

export function checkPrefix(prefix: string): void {
  if (prefix === "") return;
  const fault = prefix.endsWith("/") ? faultOf(prefix.slice(0, -1)) : 'must be empty or end in "/"';
  if (fault) throw new TrunksError("invalid", `the prefix ${JSON.stringify(prefix.slice(0, 200))} ${fault}.`);
}

function faultOf(key: string): string | undefined {
  if (Buffer.byteLength(key) > MAX_KEY_BYTES) return `is longer than ${MAX_KEY_BYTES} bytes`;
  if (/[\\\p{Cc}\p{Cs}]/u.test(key)) return "holds a backslash or a control character";
  for (const part of key.split("/")) {
    if (part === "") return 'has an empty part: it may not be empty, begin or end with "/", or hold "//"';
    if (part === "." || part === "..") return `has the part "${part}", which could lead out of the store`;
    if (part.startsWith(TEMP_FILE_PREFIX))
      return `has a part that begins with "${TEMP_FILE_PREFIX}", which is reserved`;
    if (Buffer.byteLength(part) > MAX_PART_BYTES) return `has a part longer than ${MAX_PART_BYTES} bytes`;
  }
  return undefined;
}

/** `a/b` and `a/b/` both give `a/b/`; the root stays empty. */
export function asPrefix(folder: string): string {
  return folder === "" || folder.endsWith("/") ? folder : `${folder}/`;
}

/** The prefix that a key lies directly under. */
export function folderOf(key: string): string {
  return key.slice(0, key.lastIndexOf("/") + 1);
}

/** The order of UTF-8 bytes, in which stores list. JavaScript's own order of strings differs above U+FFFF. */
export function compareKeys(left: string, right: string): number {
  if (/[\ud800-\udfff]/.test(left + right)) return Buffer.compare(Buffer.from(left), Buffer.from(right));
  return left < right ? -1 : left > right ? 1 : 0;
}
