import { parseCommit } from "./commit.ts";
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
export async function listTree(
  reader: ObjectReader,
  commitOrTree: string,
  path: string = "",
): Promise<TreeEntry[] | undefined> {
  const entry = await entryAt(reader, commitOrTree, path);
  return entry && typeOfMode(entry.mode) === "tree" ? entriesOf(reader, entry.id) : undefined;
}

/** A folder's tree on each side, where it has one. */
interface Pair {
  prefix: string;
  trees: (string | undefined)[];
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
  const roots = await Promise.all([before, after].map((side) => side && rootOf(reader, side)));
  const files: TreeDifference["files"] = [];
  const objects = new Set(roots.filter((id) => id !== undefined));
  for (let pairs: Pair[] = [{ prefix: "", trees: roots }]; pairs.length > 0; ) {
    const listings = new Map<string | undefined, TreeEntry[]>();
    for await (const [id, object] of reader.each(
      pairs.flatMap(({ trees }) => trees.filter((id) => id !== undefined)),
    )) {
      listings.set(id, parseTree(bodyAs("tree", id, object), reader.source.format));
    }
    pairs = pairs.flatMap(({ prefix, trees }) => {
      const [old, current] = trees.map((id) => new Map(listings.get(id)?.map((entry) => [entry.name, entry])));
      const deeper: Pair[] = [];
      for (const name of new Set([...(old?.keys() ?? []), ...(current?.keys() ?? [])])) {
        const sides = [old?.get(name), current?.get(name)];
        if (sides[0]?.id === sides[1]?.id && sides[0]?.mode === sides[1]?.mode) continue;
        for (const entry of sides) if (entry && entry.mode !== MODE.submodule) objects.add(entry.id);
        const subtrees = sides.map((entry) => (entry && typeOfMode(entry.mode) === "tree" ? entry.id : undefined));
        if (subtrees.some(Boolean)) deeper.push({ prefix: `${prefix}${name}/`, trees: subtrees });
        const [was, is] = sides.map((entry, side) => entry && !subtrees[side]);
        if (was || is) files.push({ path: prefix + name, status: was ? (is ? "modified" : "removed") : "added" });
      }
      return deeper;
    });
  }
  return { files: files.sort((one, other) => (one.path < other.path ? -1 : 1)), objects };
}
