import { type FileEntry, listingOf } from "./files.ts";
import type { GitObject } from "./object.ts";
import type { ObjectReader } from "./reader.ts";
import { formatTree, MODE } from "./tree.ts";

/** A reader that also takes new objects, one at a time, and can then read them. */
export interface WritableObjects extends ObjectReader {
  add(object: GitObject): Promise<string>;
}

/** By path: the file to put there, in place of any file or folder in its way, or nothing to remove the file. */
export type FileEdits = ReadonlyMap<string, FileEntry | undefined>;

/** Writes a tree with these edits applied, and returns its id. As in Git, folders left empty are removed. */
export async function editTree(objects: WritableObjects, tree: string | undefined, edits: FileEdits): Promise<string> {
  return (await editFolder(objects, tree, edits)) ?? objects.add({ type: "tree", body: Buffer.alloc(0) });
}

async function editFolder(
  objects: WritableObjects,
  tree: string | undefined,
  edits: FileEdits,
): Promise<string | undefined> {
  if (edits.size === 0) return tree;
  const entries = listingOf(objects, tree ? await objects.body(tree, "tree") : Buffer.alloc(0));
  const folders = new Map<string, Map<string, FileEntry | undefined>>();
  for (const [path, file] of edits) {
    const slash = path.indexOf("/");
    const name = path.slice(0, slash);
    if (slash >= 0) folders.set(name, (folders.get(name) ?? new Map()).set(path.slice(slash + 1), file));
    else if (file) entries.set(path, file);
    else if (entries.get(path)?.mode !== MODE.tree) entries.delete(path);
  }
  for (const [name, inner] of folders) {
    const old = entries.get(name);
    const id = await editFolder(objects, old?.mode === MODE.tree ? old.id : undefined, inner);
    if (id) entries.set(name, { mode: MODE.tree, id });
    else if (old?.mode === MODE.tree) entries.delete(name);
  }
  if (entries.size === 0) return undefined;
  return objects.add({
    type: "tree",
    body: formatTree([...entries].map(([name, { mode, id }]) => ({ name, mode, id }))),
  });
}
