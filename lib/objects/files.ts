import { bodyAs, type ObjectReader } from "./reader.ts";
import { MODE, parseTree, plainMode, type TreeEntry, typeOfMode } from "./tree.ts";

export type FileEntry = Pick<TreeEntry, "mode" | "id">;

export interface FileChange {
  path: string;
  before?: FileEntry;
  after?: FileEntry;
}

export function isSameFile(one: FileEntry | undefined, other: FileEntry | undefined): boolean {
  return one?.id === other?.id && one?.mode === other?.mode;
}

/** A folder's tree on each side, where it has one. */
interface Pair {
  prefix: string;
  trees: (string | undefined)[];
}

/** How two trees differ, sorted by path. `undefined` is the empty tree. A renamed file counts under both names. */
export async function changedFiles(
  reader: ObjectReader,
  oldTree: string | undefined,
  newTree: string | undefined,
  onTreeRead?: (id: string) => void,
): Promise<FileChange[]> {
  const changed: FileChange[] = [];
  if (oldTree === newTree) return changed;
  for (let pairs: Pair[] = [{ prefix: "", trees: [oldTree, newTree] }]; pairs.length > 0; ) {
    const listings = new Map<string | undefined, Listing>();
    const treeIds = pairs.flatMap(({ trees }) => trees.filter((id) => id !== undefined));
    for await (const [id, object] of reader.each(treeIds)) {
      onTreeRead?.(id);
      listings.set(id, listingOf(reader, bodyAs("tree", id, object)));
    }
    pairs = pairs.flatMap(({ prefix, trees }) => {
      const [old, current] = trees.map((id) => listings.get(id));
      const deeper: Pair[] = [];
      for (const name of new Set([...(old?.keys() ?? []), ...(current?.keys() ?? [])])) {
        const sides = [old?.get(name), current?.get(name)];
        if (isSameFile(sides[0], sides[1])) continue;
        const subtrees = sides.map((entry) => (entry && typeOfMode(entry.mode) === "tree" ? entry.id : undefined));
        if (subtrees.some(Boolean)) deeper.push({ prefix: `${prefix}${name}/`, trees: subtrees });
        const [before, after] = sides.map((entry, side) => (subtrees[side] ? undefined : entry));
        if (before || after) changed.push({ path: prefix + name, before, after });
      }
      return deeper;
    });
  }
  return changed.sort((a, b) => (a.path < b.path ? -1 : 1));
}

type Listing = Map<string, FileEntry>;

export function listingOf(reader: ObjectReader, tree: Buffer): Listing {
  return new Map(
    parseTree(tree, reader.source.format).map(({ name, mode, id }) => [name, { mode: plainMode(mode), id }]),
  );
}

/** Looks up many paths of one tree, and reads each folder once. */
export class TreeLookup {
  readonly #folders = new Map<string, Promise<Listing>>();

  constructor(
    private readonly reader: ObjectReader,
    private readonly tree: string | undefined,
  ) {}

  /** The entry for each name of the path, as far as they exist. */
  async along(path: string): Promise<FileEntry[]> {
    const entries: FileEntry[] = [];
    let folder = this.tree;
    for (const name of path.split("/")) {
      const entry = folder === undefined ? undefined : (await this.#read(folder)).get(name);
      if (!entry) break;
      entries.push(entry);
      folder = entry.mode === MODE.tree ? entry.id : undefined;
    }
    return entries;
  }

  /** The entry at a path, unless it is a folder. */
  async file(path: string): Promise<FileEntry | undefined> {
    const entry = (await this.along(path))[path.split("/").length - 1];
    return entry?.mode === MODE.tree ? undefined : entry;
  }

  #read(tree: string): Promise<Listing> {
    const folder =
      this.#folders.get(tree) ?? this.reader.body(tree, "tree").then((body) => listingOf(this.reader, body));
    this.#folders.set(tree, folder);
    return folder;
  }
}
