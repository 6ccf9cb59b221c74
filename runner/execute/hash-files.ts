import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { readdir, realpath, stat } from "node:fs/promises";
import { join, posix } from "node:path";
import picomatch from "picomatch";
import { systemCode } from "../../lib/errors.ts";
import { isInside } from "../../lib/paths.ts";

/** GitHub's patterns know `*`, `**`, `?` and `[…]`, and nothing more. */
const GLOB = { dot: true, nobrace: true, noextglob: true, nonegate: true };

interface Pattern {
  excludes: boolean;
  /** The part before the first wildcard. */
  base: string;
  matches(path: string): boolean;
}

/**
 * Implements `hashFiles()`: the SHA-256 of the matching files' SHA-256s, or "" if none matches. A pattern that matches
 * a folder matches everything in it. Patterns may start with `seenAs`, the workspace's path as the job sees it.
 */
export async function hashFiles(workspace: string, seenAs: string, args: readonly string[]): Promise<string> {
  const patterns = args.flatMap((text) => text.split("\n")).flatMap((text) => parsePattern(text.trim(), seenAs));
  const bases = [...new Set(patterns.filter(({ excludes }) => !excludes).map(({ base }) => base))];
  const outermost = bases.filter((base) => !bases.some((other) => other !== base && isInside(other, base)));
  const root = await realpath(workspace);
  const whole = createHash("sha256");
  let count = 0;
  for (const base of outermost) {
    for await (const path of walk(root, base)) {
      if (patterns.findLast(({ matches }) => matches(path))?.excludes !== false) continue;
      const digest = await hashFile(root, path);
      if (!digest) continue;
      whole.update(digest);
      count++;
    }
  }
  return count === 0 ? "" : whole.digest("hex");
}

function parsePattern(text: string, workspace: string): Pattern[] {
  if (text === "" || text.startsWith("#") || text === "--follow-symbolic-links") return [];
  const bare = text.replace(/^!+/, "");
  const glob = posix.relative(workspace, posix.resolve(workspace, bare.trim())) || "**";
  if (glob === ".." || glob.startsWith("../")) return [];
  const parts = glob.split("/");
  const firstWild = parts.findIndex((part) => /[*?[\\]/.test(part));
  const escaped = glob.replace(/[()|]/g, "\\$&");
  return [
    {
      excludes: (text.length - bare.length) % 2 === 1,
      base: (firstWild < 0 ? parts : parts.slice(0, firstWild)).join("/") || ".",
      matches: picomatch([escaped, `${escaped}/**`], GLOB),
    },
  ];
}

/** Depth first, by name, as GitHub does. Links to folders are not entered. */
async function* walk(root: string, path: string): AsyncGenerator<string> {
  const entries = await readdir(join(root, path), { withFileTypes: true }).catch((error: unknown) => {
    if (systemCode(error) === "ENOTDIR") return undefined;
    if (systemCode(error) === "ENOENT") return [];
    throw error;
  });
  if (!entries) yield path;
  for (const entry of entries?.sort((a, b) => (a.name < b.name ? -1 : 1)) ?? []) {
    const child = posix.join(path, entry.name);
    if (entry.isDirectory()) yield* walk(root, child);
    else yield child;
  }
}

/** Returns `undefined` for anything but a file in the workspace, such as a link that is broken or points outside. */
async function hashFile(root: string, path: string): Promise<Buffer | undefined> {
  const file = await realpath(join(root, path)).catch(() => undefined);
  if (!file || !isInside(root, file) || !(await stat(file)).isFile()) return undefined;
  const hash = createHash("sha256");
  for await (const chunk of createReadStream(file)) hash.update(chunk);
  return hash.digest();
}
