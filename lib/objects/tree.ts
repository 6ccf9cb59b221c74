import { TrunksError } from "../errors.ts";
import { decodeName, encodeName } from "../git/ref-name.ts";
import { idBytes, malformed } from "./object.ts";
import type { ObjectFormat } from "./segment.ts";

export const MODE = {
  file: 0o100644,
  executable: 0o100755,
  symlink: 0o120000,
  tree: 0o040000,
  submodule: 0o160000,
} as const;

export interface TreeEntry {
  mode: number;
  /** As `decodeName` gives it, so a name that is not UTF-8 keeps its bytes. */
  name: string;
  id: string;
}

/** What an entry points to. A `commit` is a submodule's, and is not in this repository. */
export function typeOfMode(mode: number): "tree" | "blob" | "commit" {
  const kind = mode & 0o170000;
  if (kind === MODE.tree) return "tree";
  return kind === 0o100000 || kind === MODE.symlink ? "blob" : "commit";
}

/** Normalizes a mode. Old trees hold modes that Git still reads but no longer writes. */
export function plainMode(mode: number): number {
  const type = typeOfMode(mode);
  if (type !== "blob") return type === "tree" ? MODE.tree : MODE.submodule;
  if ((mode & 0o170000) === MODE.symlink) return MODE.symlink;
  return mode & 0o100 ? MODE.executable : MODE.file;
}

export function isRegularFile({ mode }: { mode: number }): boolean {
  return mode === MODE.file || mode === MODE.executable;
}

export function parseTree(body: Buffer, format: ObjectFormat): TreeEntry[] {
  return parseNewEntries(body, undefined, format);
}

/**
 * A tree's entries, skipping most of those that the tree `known` has too. Versions of a folder differ in few entries,
 * and not parsing the rest makes a history walk several times faster.
 */
export function parseNewEntries(body: Buffer, known: Buffer | undefined, format: ObjectFormat): TreeEntry[] {
  const entries: TreeEntry[] = [];
  for (let start = 0, other = 0; start < body.length; ) {
    const end = entryEnd(body, start, format);
    let same = 0;
    while (known && other < known.length) {
      for (same = 0; start + same < end && body[start + same] === known[other + same]; ) same++;
      if (start + same === end) break;
      // An entry of `known` that sorts before this one is not in `body`.
      const otherEnd = entryEnd(known, other, format);
      if (nameOrder(known, other, body, start) > 0) break;
      other = otherEnd;
      same = 0;
    }
    if (start + same === end) other += same;
    else entries.push(parseEntry(body, start, end, format));
    start = end;
  }
  return entries;
}

function nameOrder(one: Buffer, oneStart: number, other: Buffer, otherStart: number): number {
  let [a, b] = [one.indexOf(0x20, oneStart) + 1, other.indexOf(0x20, otherStart) + 1];
  while (one[a] && one[a] === other[b]) [a, b] = [a + 1, b + 1];
  return (one[a] ?? 0) - (other[b] ?? 0);
}

function entryEnd(body: Buffer, start: number, format: ObjectFormat): number {
  let at = start;
  while (at < body.length && body[at] !== 0) at++;
  const end = at + 1 + idBytes(format);
  if (end > body.length) throw malformed("a tree ends in the middle of an entry");
  return end;
}

function parseEntry(body: Buffer, start: number, end: number, format: ObjectFormat): TreeEntry {
  const nameEnd = end - idBytes(format) - 1;
  let mode = 0;
  let at = start;
  for (let digit = body[at] ?? 0; digit >= 0x30 && digit <= 0x37 && mode <= 0o177777; digit = body[++at] ?? 0) {
    mode = mode * 8 + digit - 0x30;
  }
  if (at === start || body[at] !== 0x20 || at + 1 >= nameEnd) throw malformed("a tree's entry lacks a mode or a name");
  return { mode, name: nameAt(body, at + 1, nameEnd), id: body.toString("hex", nameEnd + 1, end) };
}

export function formatTree(entries: readonly TreeEntry[]): Buffer {
  const names = new Set<string>();
  const rows = entries.map(({ mode, name, id }) => {
    if (name === "" || /[/\0]/.test(name) || names.has(name)) {
      throw new TrunksError("invalid", `a folder cannot hold the name ${JSON.stringify(name)}, or hold it twice.`);
    }
    names.add(name);
    return {
      // Git sorts a folder as if its name ended in a slash.
      order: encodeName(typeOfMode(mode) === "tree" ? `${name}/` : name),
      bytes: Buffer.concat([encodeName(`${mode.toString(8)} ${name}\0`), Buffer.from(id, "hex")]),
    };
  });
  return Buffer.concat(rows.sort((a, b) => a.order.compare(b.order)).map((row) => row.bytes));
}

function nameAt(body: Buffer, start: number, end: number): string {
  const name = body.toString("utf8", start, end);
  return name.includes("\ufffd") ? decodeName(body.subarray(start, end)) : name;
}
