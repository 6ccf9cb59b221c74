import { compareKeys, PAGE_SIZE, TEMP_FILE_PREFIX } from "../keys.ts";
import type { ListedKey, ListOptions, ListPage } from "../store.ts";

/** The names directly under a prefix, in any order, those of folders ending in `/`. */
type ReadFolder = (prefix: string) => Promise<string[]>;

interface FolderTree {
  readFolder: ReadFolder;
  /** `undefined` if the key has gone since its folder was read. */
  describe(key: string): Promise<ListedKey | undefined>;
}

/** Lists a tree of folders as an object store would: in the order of bytes, without folders that hold no key. */
export async function listFolderTree(tree: FolderTree, prefix: string, options: ListOptions = {}): Promise<ListPage> {
  const { limit = PAGE_SIZE } = options;
  const names: string[] = [];
  let cursor: string | undefined;
  for await (const name of walk(tree.readFolder, prefix, options)) {
    if (names.length === limit) {
      cursor = names.at(-1);
      break;
    }
    names.push(name);
  }
  const keys = await Promise.all(names.filter((name) => !name.endsWith("/")).map((key) => tree.describe(key)));
  return { keys: keys.filter((key) => key !== undefined), folders: names.filter((name) => name.endsWith("/")), cursor };
}

async function* walk(readFolder: ReadFolder, prefix: string, options: ListOptions): AsyncGenerator<string> {
  const { folders, cursor = "" } = options;
  const names = (await readFolder(prefix)).filter((name) => !name.startsWith(TEMP_FILE_PREFIX)).sort(compareKeys);
  for (const name of names) {
    const path = prefix + name;
    const isAhead = compareKeys(path, cursor) > 0;
    if (!name.endsWith("/")) {
      if (isAhead) yield path;
    } else if (folders) {
      if (isAhead && (await holdsKey(readFolder, path))) yield path;
    } else if (isAhead || cursor.startsWith(path)) {
      yield* walk(readFolder, path, options);
    }
  }
}

async function holdsKey(readFolder: ReadFolder, prefix: string): Promise<boolean> {
  const names = (await readFolder(prefix)).filter((name) => !name.startsWith(TEMP_FILE_PREFIX));
  if (names.some((name) => !name.endsWith("/"))) return true;
  for (const name of names) if (await holdsKey(readFolder, prefix + name)) return true;
  return false;
}
