import { hasCode } from "../../errors.ts";
import type { CommitObject } from "../../objects/commit.ts";
import { editTree } from "../../objects/edit-tree.ts";
import { changedFiles, type FileEntry, isSameFile, listingOf, TreeLookup } from "../../objects/files.ts";
import { MODE } from "../../objects/tree.ts";
import {
  addCommit,
  entryInTheWay,
  type LocalObjects,
  lastEntryOf,
  localCommits,
  treeOfCommit,
  upstreamOf,
} from "../../trunk/index.ts";
import type { LogContents, OverlayChange } from "./overlay-log.ts";

/**
 * Moves an overlay onto the branch as it is now, when too little is left of its base to merge. Every file that was
 * written here is kept whole. Where that replaces or removes a file of the storage, the path is left unresolved.
 */
export async function salvage(objects: LocalObjects, { position, changes }: LogContents): Promise<LogContents> {
  const base = await upstreamOf(objects.trunk, position);
  const stored = new TreeLookup(objects, await treeOfCommit(objects, base));
  const unresolved = new Set(position.unresolved);
  const noteOverwrite = async (path: string, id?: string): Promise<void> => {
    const found = await entryInTheWay(stored, path);
    if (found && found.id !== id) unresolved.add(path);
  };

  let head = base;
  for (const commit of await localCommits(objects, position.head, (id) => objects.local.has(id))) {
    const edits = new Map<string, FileEntry | undefined>();
    for (const [path, file] of await editsOf(objects, commit)) {
      if (file && !(await ensureLocalBlob(objects, file))) continue;
      await noteOverwrite(path, file?.id);
      edits.set(path, file);
    }
    const before = await treeOfCommit(objects, head);
    const tree = await editTree(objects, before, edits);
    if (tree !== before) head = await addCommit(objects, { ...commit, tree, parents: head ? [head] : [] });
  }

  const kept: OverlayChange[] = [];
  for (const change of changes) {
    const found = await entryInTheWay(stored, change.path);
    // A folder was empty when it was made or removed here. The storage's folder of that name is not.
    const isOfFolder = change.type === "remove" || (change.type === "put" && change.mode === MODE.tree);
    if (isOfFolder && found?.mode === MODE.tree) continue;
    const file = change.type === "put" && change.id ? { mode: change.mode, id: change.id } : undefined;
    if (file && !(await ensureLocalBlob(objects, file))) continue;
    await noteOverwrite(change.type === "move" ? change.to : change.path, file?.id);
    kept.push(change);
  }
  const moved = { base, head, sent: null, origins: [], seen: lastEntryOf(objects.trunk), unresolved: [...unresolved] };
  return { position: { ...position, ...moved }, changes: kept };
}

/** A commit's edits. If its parent's trees were purged, only the files that were written locally can be identified. */
async function editsOf(objects: LocalObjects, commit: CommitObject): Promise<[string, FileEntry | undefined][]> {
  const [parent = null] = commit.parents;
  try {
    const changes = await changedFiles(objects, await treeOfCommit(objects, parent), commit.tree);
    return changes.map(({ path, after }) => [path, after]);
  } catch (error) {
    if (!hasCode(error, "not_found")) throw error;
  }
  const parentTree = parent && objects.local.has(parent) ? await treeOfCommit(objects, parent) : undefined;
  const [before, after] = [await writtenFiles(objects, parentTree), await writtenFiles(objects, commit.tree)];
  return [...new Set([...before.keys(), ...after.keys()])]
    .filter((path) => !isSameFile(before.get(path), after.get(path)))
    .map((path) => [path, after.get(path)]);
}

async function writtenFiles(objects: LocalObjects, tree: string | undefined): Promise<Map<string, FileEntry>> {
  const files = new Map<string, FileEntry>();
  const folders = new Map<string, string>(tree && objects.local.has(tree) ? [["", tree]] : []);
  for (const [prefix, folder] of folders) {
    for (const [name, entry] of listingOf(objects, await objects.body(folder, "tree"))) {
      if (!objects.local.has(entry.id)) continue;
      if (entry.mode === MODE.tree) folders.set(`${prefix}${name}/`, entry.id);
      else files.set(prefix + name, entry);
    }
  }
  return files;
}

/** Downloads the blob of a file that was only renamed locally. Returns false if it was purged from the storage. */
async function ensureLocalBlob(objects: LocalObjects, { mode, id }: FileEntry): Promise<boolean> {
  if (mode === MODE.submodule || objects.local.has(id)) return true;
  if ((await objects.trunk.reader().has([id])).size === 0) return false;
  await objects.download(id);
  return true;
}
