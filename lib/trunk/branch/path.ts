import { TrunksError } from "../../errors.ts";
import { decodeName, encodeName } from "../../git/ref-name.ts";

const MAX_PATH_BYTES = 4096;
const MAX_NAME_BYTES = 255;

/** Code points that HFS+ leaves out when it compares names. */
const HFS_IGNORED = /[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]/g;

/** NTFS drops dots and spaces at the end of a name, and reads what follows a colon as a stream of the same file. */
const NTFS_END = "[. ]*(:|$)";

/** NTFS also knows a file by a short name: its start, or failing that part of a hash, with `~` and a number. */
const SPECIAL = {
  ".git": new RegExp(`^(\\.git|git~1)${NTFS_END}`, "i"),
  ".gitmodules": new RegExp(`^(\\.gitmodules|gitmod~[1-4]|${hashedNames("gi7eba")})${NTFS_END}`, "i"),
  ".gitattributes": new RegExp(`^(\\.gitattributes|gitatt~[1-4]|${hashedNames("gi7d29")})${NTFS_END}`, "i"),
};

function hashedNames(hash: string): string {
  return Array.from({ length: 7 }, (_, length) => `${hash.slice(0, length)}~[1-9]\\d{${6 - length}}`).join("|");
}

/** Whether some file system would treat `name` as one of Git's special names. */
export function isAliasOf(special: keyof typeof SPECIAL, name: string): boolean {
  return (
    name.replace(HFS_IGNORED, "").toLowerCase() === special ||
    name.split("\\").some((part) => SPECIAL[special].test(part))
  );
}

/** Checks a path from the repo's root and splits it into names. The root is `""` or `"."`, and has none. */
export function parsePath(path: string): string[] {
  if (typeof path !== "string") throw new TrunksError("invalid", `a path must be a string, not ${typeof path}.`);
  const names = path.split("/").filter((name) => name !== "" && name !== ".");
  const fault = faultOf(path, names);
  if (fault) throw refusedPath(path, fault);
  return names;
}

/** Like `parsePath`, but refuses the root. Use it for a path that will be written or removed. */
export function parseInnerPath(path: string): string[] {
  const names = parsePath(path);
  if (names.length === 0) throw refusedPath(path, "it names the whole repo");
  return names;
}

function faultOf(path: string, names: readonly string[]): string | undefined {
  if (path.startsWith("/")) return "give it from the top of the repo, without a slash in front";
  if (path.includes("\0")) return "it holds a NUL character";
  // Lone surrogates from U+DC80 to U+DCFF stand for the bytes of a name that is not UTF-8.
  if (/[\ud800-\udc7f\udd00-\udfff]/u.test(path) || names.some(mixesEncodings)) return "it is not valid Unicode";
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) return `it is longer than ${MAX_PATH_BYTES} bytes`;
  if (names.some((name) => Buffer.byteLength(name) > MAX_NAME_BYTES)) {
    return `a name in it is longer than ${MAX_NAME_BYTES} bytes`;
  }
  if (path.split(/[/\\]/).includes("..")) return 'it holds ".."';
  if (names.some((name) => isAliasOf(".git", name))) return "it holds .git, or a name that passes for it";
  return undefined;
}

/** Escaped bytes could spell a name that is refused, or the bytes of one that exists. */
function mixesEncodings(name: string): boolean {
  return decodeName(encodeName(name)) !== name;
}

export function refusedPath(path: string, fault: string): TrunksError {
  const message = `the path ${JSON.stringify(path.slice(0, 300))} is refused: ${fault}.`;
  return new TrunksError("invalid", message, { data: { path } });
}

export function missingPath(path: string, where: string): TrunksError {
  return new TrunksError("not_found", `there is no ${JSON.stringify(path)} in ${where}.`, { data: { path } });
}

/** The parent folders of a path: for `a/b/c`, `a` and `a/b`. */
export function parentFolders(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}
