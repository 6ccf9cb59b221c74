import { type CommitObject, parseCommit } from "../../objects/commit.ts";
import { editTree } from "../../objects/edit-tree.ts";
import { changedFiles, type FileEntry, isSameFile, TreeLookup } from "../../objects/files.ts";
import { MODE } from "../../objects/tree.ts";
import type { PullOptions } from "../../shapes.ts";
import { mergeTrees, type TreeMergeRequest } from "../merge/merge-trees.ts";
import { addCommit, editedTree, treeOfCommit } from "./commits.ts";
import { type Edit, FileTree, isFolderNode } from "./file-tree.ts";
import type { LocalObjects } from "./local-objects.ts";

interface CommitRange {
  base: string | null;
  head: string | null;
}

export interface ReplayOptions extends PullOptions {
  /** Paths whose local changes are left out altogether. */
  discard?: readonly string[];
}

/** The first-parent history of `head`, as far back as `isOwn` holds. Oldest first. */
export async function localCommits(
  objects: LocalObjects,
  head: string | null,
  isOwn: (id: string) => boolean,
): Promise<CommitObject[]> {
  const commits: CommitObject[] = [];
  for (let id = head; id !== null && isOwn(id); id = commits.at(-1)?.parents[0] ?? null) {
    commits.push(parseCommit(await objects.body(id, "commit")));
  }
  return commits.reverse();
}

/** The files that any of the local commits changed. */
export async function committedPaths(objects: LocalObjects, { base, head }: CommitRange): Promise<string[]> {
  const paths = new Set<string>();
  for (const { tree, parents } of await localCommits(objects, head, (id) => id !== base)) {
    const parent = await treeOfCommit(objects, parents[0] ?? null);
    for (const { path } of await changedFiles(objects, parent, tree)) paths.add(path);
  }
  return [...paths];
}

/**
 * Replays the local commits on `onto`, like `git rebase`. Commits that `base` reaches are not replayed, so what someone
 * removed from the history stays removed. Without `keep`, the result is valid only if nothing conflicts.
 */
export async function replay(
  objects: LocalObjects,
  range: CommitRange,
  onto: string | null,
  options: ReplayOptions,
): Promise<{ head: string | null; conflicts: string[] }> {
  let head = onto;
  let conflicts: string[] = [];
  for (const commit of await localCommits(objects, range.head, (id) => id !== range.base)) {
    const [base, theirs] = [await treeOfCommit(objects, commit.parents[0] ?? null), await treeOfCommit(objects, head)];
    const merged = await mergeOnto(objects, { base, ours: commit.tree, theirs }, options);
    conflicts = conflicts.concat(merged.conflicts);
    if (merged.edits.length === 0) continue;
    head = await addCommit(objects, { ...commit, tree: merged.tree, parents: head ? [head] : [] });
  }
  return { head, conflicts };
}

/** Returns the files of the commit `to`, merged with the uncommitted edits that were made on `from`. */
export async function carryEdits(
  objects: LocalObjects,
  edits: readonly Edit[],
  { from, to }: { from: string | null; to: string | null },
  options: ReplayOptions,
): Promise<{ files: FileTree; conflicts: string[] }> {
  const files = await FileTree.of(objects, to);
  if (edits.length === 0) return { files, conflicts: [] };
  const [base, theirs] = [await treeOfCommit(objects, from), files.root.id];
  const [before, after] = [new TreeLookup(objects, base), new TreeLookup(objects, theirs)];
  // A file on disk may be large or ignored, so it is read only if the other side changed its path.
  const [untouched, toMerge]: [Edit[], Edit[]] = [[], []];
  for (const { path, node } of edits.filter(
    (edit) => !isFolderNode(edit.node) && !options.discard?.includes(edit.path),
  )) {
    if (!node?.file) {
      toMerge.push({ path, node });
    } else if (isSameFile(await entryInTheWay(before, path), await entryInTheWay(after, path))) {
      untouched.push({ path, node });
    } else {
      node.hashed ??= await objects.hashFile(node.file);
      await objects.copy(node.hashed, { type: "blob", content: node.file });
      toMerge.push({ path, node: { mode: node.mode, id: node.hashed } });
    }
  }
  const merged = await mergeOnto(objects, { base, ours: await editedTree(objects, from, toMerge), theirs }, options);
  await files.apply([...merged.edits, ...untouched]);
  for (const { path, node } of edits.filter((edit) => isFolderNode(edit.node))) {
    const names = path.split("/");
    const found = await files.along(names);
    if (found.length <= names.length && isFolderNode(found.at(-1))) await files.apply([{ path, node }]);
  }
  return { files, conflicts: merged.conflicts };
}

/** What a file at this path would replace: the file or folder there, or a file in place of one of its folders. */
export async function entryInTheWay(tree: TreeLookup, path: string): Promise<FileEntry | undefined> {
  const entries = await tree.along(path);
  const last = entries.at(-1);
  return last?.mode !== MODE.tree || entries.length === path.split("/").length ? last : undefined;
}

/** Returns the merged tree, and the edits that turn their tree into it. */
async function mergeOnto(
  objects: LocalObjects,
  trees: Omit<TreeMergeRequest, "keep">,
  { keep = "ours", discard = [] }: ReplayOptions,
): Promise<{ tree: string; edits: Edit[]; conflicts: string[] }> {
  const merged = await mergeTrees(objects, { ...trees, keep });
  const theirs = new TreeLookup(objects, trees.theirs);
  const restored = await Promise.all(discard.map(async (path) => [path, await theirs.file(path)] as const));
  const tree = await editTree(objects, merged.tree, new Map(restored));
  const changes = await changedFiles(objects, trees.theirs, tree);
  // A file that was moved here names a blob of the old base. Unless the new base has it too, it must be sent again.
  const inTheirs = new Set(changes.map(({ before }) => before?.id));
  for (const { after } of changes) {
    if (after && after.mode !== MODE.submodule && !inTheirs.has(after.id)) await objects.download(after.id);
  }
  const edits = changes.map(({ path, after }) => ({ path, node: after && { ...after } }));
  return { tree, edits, conflicts: merged.conflicts };
}
