import { parseCommit } from "./commit.ts";
import { changedFiles } from "./files.ts";
import { peel } from "./history.ts";
import { bodyAs, type ObjectReader } from "./reader.ts";
import { MODE, parseTree, type TreeEntry, typeOfMode } from "./tree.ts";

export async function rootOf(reader: ObjectReader, commitOrTree: string): Promise<string> {
  const object = await peel(reader, commitOrTree);
  return object.type === "tree" ? object.id : parseCommit(bodyAs("commit", object.id, object)).tree;
}

async function entriesOf(reader: ObjectReader, tree: string): Promise<TreeEntry[]> {
  return parseTree(await reader.body(tree, "tree"), reader.source.format);
}

/** What is at a path, if anything. The empty path is the root. Symbolic links are not followed. */
export async function entryAt(
  reader: ObjectReader,
  commitOrTree: string,
  path: string,
): Promise<TreeEntry | undefined> {
  let entry: TreeEntry | undefined = { mode: MODE.tree, name: "", id: await rootOf(reader, commitOrTree) };
  for (const part of path.split("/").filter(Boolean)) {
    if (entry === undefined || typeOfMode(entry.mode) !== "tree") return undefined;
    const entries: TreeEntry[] = await entriesOf(reader, entry.id);
    entry = entries.find(({ name }) => name === part);
  }
  return entry;
}

/** The entries of one folder, or nothing if the path holds no folder. */
export async function listTreeEntries(
  reader: ObjectReader,
  commitOrTree: string,
  path: string = "",
): Promise<TreeEntry[] | undefined> {
  const entry = await entryAt(reader, commitOrTree, path);
  return entry && typeOfMode(entry.mode) === "tree" ? entriesOf(reader, entry.id) : undefined;
}

/** The files that were added, changed or removed, sorted. A renamed file counts under both names. */
export async function changedPaths(reader: ObjectReader, before: string | undefined, after: string): Promise<string[]> {
  return (await compareTrees(reader, before, after)).files.map(({ path }) => path);
}

export interface TreeDifference {
  /** In the order of their paths. */
  files: { path: string; status: "added" | "modified" | "removed" }[];
  /** The two root trees, and both versions of every tree and blob that differs. Git needs no more to diff the two. */
  objects: Set<string>;
}

export async function compareTrees(
  reader: ObjectReader,
  before: string | undefined,
  after: string,
): Promise<TreeDifference> {
  const [old, current] = await Promise.all([before, after].map((side) => side && rootOf(reader, side)));
  const objects = new Set([old, current].filter((id) => id !== undefined));
  const changes = await changedFiles(reader, old, current, (tree) => objects.add(tree));
  for (const file of changes.flatMap((change) => [change.before, change.after])) {
    if (file && file.mode !== MODE.submodule) objects.add(file.id);
  }
  const files: TreeDifference["files"] = changes.map(({ path, before: was, after: is }) => ({
    path,
    status: was ? (is ? "modified" : "removed") : "added",
  }));
  return { files, objects };
}
