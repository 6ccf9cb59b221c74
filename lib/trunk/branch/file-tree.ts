import { mapConcurrently } from "../../concurrently.ts";
import { parseCommit } from "../../objects/commit.ts";
import { MODE, parseTree, plainMode } from "../../objects/tree.ts";
import type { LocalObjects } from "./local-objects.ts";

export interface FileNode {
  mode: number;
  /** Its object id. A changed folder has none, and neither has a node with a `file`. */
  id?: string;
  /** The path of a file on this machine that holds its content. */
  file?: string;
  /** The cached blob id of `file`. Every write clears it. */
  hashed?: string;
  /** A folder's entries, once they have been read. */
  children?: Map<string, FileNode>;
  /** When it last changed here. */
  time?: number;
}

/** Sets one file, or removes it if there is no node. A folder node stands for an empty folder. */
export interface Edit {
  path: string;
  node?: FileNode;
}

/** The old version of a file that was replaced or removed. */
export type ReplacedFile = Required<Edit>;

export function isFolderNode(node: FileNode | undefined): boolean {
  return node?.mode === MODE.tree;
}

export function newFolder(): FileNode {
  return { mode: MODE.tree, children: new Map() };
}

/** An editable view of a commit's files, which reads folders on demand. Changes must not run concurrently. */
export class FileTree {
  private constructor(
    readonly objects: LocalObjects,
    readonly root: FileNode,
  ) {}

  static async of(objects: LocalObjects, commit: string | null): Promise<FileTree> {
    if (commit === null) return new FileTree(objects, newFolder());
    return new FileTree(objects, { mode: MODE.tree, id: parseCommit(await objects.body(commit, "commit")).tree });
  }

  /** Returns an empty map for anything but a folder. */
  async children(node: FileNode | undefined): Promise<Map<string, FileNode>> {
    if (!node || !isFolderNode(node)) return new Map();
    if (node.children) return node.children;
    const entries = node.id ? parseTree(await this.objects.body(node.id, "tree"), this.objects.source.format) : [];
    node.children ??= new Map(entries.map(({ name, mode, id }) => [name, { mode: plainMode(mode), id }]));
    return node.children;
  }

  async find(names: readonly string[]): Promise<FileNode | undefined> {
    return (await this.along(names))[names.length];
  }

  /** The root, and then the node for each name, as far as they exist. */
  async along(names: readonly string[]): Promise<FileNode[]> {
    const nodes = [this.root];
    for (const name of names) {
      const next = (await this.children(nodes.at(-1))).get(name);
      if (!next) break;
      nodes.push(next);
    }
    return nodes;
  }

  /** Creates missing parent folders, replacing any file that is in their way. */
  async put(names: readonly string[], node: FileNode): Promise<void> {
    await this.along(names);
    let folder = this.root;
    for (const [depth, name] of names.entries()) {
      const children = await this.#changing(folder);
      const found = children.get(name);
      const next = depth === names.length - 1 ? node : found && isFolderNode(found) ? found : newFolder();
      if (next !== found) folder.time = Date.now();
      children.set(name, next);
      folder = next;
    }
  }

  /** With `prune`, folders that this leaves empty go too, as in Git. */
  async remove(names: readonly string[], { prune }: { prune: boolean }): Promise<void> {
    const nodes = await this.along(names);
    if (nodes.length <= names.length) return;
    let removing = true;
    for (const [depth, name] of [...names.entries()].reverse()) {
      const folder = nodes[depth] as FileNode;
      const children = await this.#changing(folder);
      if (!removing) continue;
      children.delete(name);
      folder.time = Date.now();
      removing = prune && children.size === 0;
    }
  }

  async apply(edits: readonly Edit[]): Promise<void> {
    for (const { path, node } of edits) {
      const names = path.split("/");
      if (node) await this.put(names, isFolderNode(node) ? newFolder() : node);
      else if (!isFolderNode(await this.find(names))) await this.remove(names, { prune: true });
    }
  }

  /** The edits that turn `other` into this tree. They share this tree's nodes. A `file` always counts as changed. */
  editsSince(other: FileTree): Promise<Edit[]> {
    return this.#compare("", other.root, this.root);
  }

  /**
   * Plans to make this tree equal to `next`, which must not be used afterwards. Nothing changes until `replace` is
   * called. Unchanged files keep their times. No folder of this tree is fetched, as its commit may have been purged.
   */
  async planReplacement(next: FileTree): Promise<{ replaced: ReplacedFile[]; replace(): void }> {
    const [replaced, steps, time]: [ReplacedFile[], (() => void)[], number] = [[], [], Date.now()];
    const compare = async (prefix: string, folder: FileNode, other: FileNode): Promise<void> => {
      if (folder.id !== undefined && folder.id === other.id) return;
      const [old = new Map<string, FileNode>(), current] = [folder.children, await next.children(other)];
      const children = new Map<string, FileNode>();
      let isChanged = false;
      for (const name of new Set([...old.keys(), ...current.keys()])) {
        const [before, after] = [old.get(name), current.get(name)];
        if (before && after && (before === after || isSameObject(before, after))) {
          children.set(name, before);
        } else if (before?.children && after && isFolderNode(after)) {
          await compare(`${prefix}${name}/`, before, after);
          children.set(name, before);
        } else {
          // A file on disk that merely became a blob with the same content has not been replaced.
          const isStoredAsIs = before?.file && after?.id && before.hashed === after.id;
          for (const file of isStoredAsIs ? [] : filesIn(prefix + name, before)) replaced.push(file);
          if (after) children.set(name, Object.assign(after, { time }));
          isChanged = true;
        }
      }
      steps.push(() => Object.assign(folder, { id: other.id, children, time: isChanged ? time : folder.time }));
    };
    await compare("", this.root, next.root);
    const replace = (): void => {
      for (const step of steps) step();
    };
    return { replaced, replace };
  }

  async #changing(folder: FileNode): Promise<Map<string, FileNode>> {
    const children = await this.children(folder);
    folder.id = undefined;
    return children;
  }

  async #compare(path: string, before: FileNode | undefined, after: FileNode | undefined): Promise<Edit[]> {
    if (before?.id !== undefined && before.id === after?.id && before.mode === after.mode) return [];
    if (!isFolderNode(before) && !isFolderNode(after)) return [{ path, node: after }];
    const [old, current] = await Promise.all([this.children(before), this.children(after)]);
    const inner = await mapConcurrently([...new Set([...old.keys(), ...current.keys()])].sort(), 8, (name) =>
      this.#compare(path ? `${path}/${name}` : name, old.get(name), current.get(name)),
    );
    const gone = before && !isFolderNode(before) ? [{ path }] : [];
    const added = after && path && current.size === 0 ? [{ path, node: after }] : [];
    return [...gone, ...inner.flat(), ...added];
  }
}

function isSameObject(before: FileNode, after: FileNode): boolean {
  return after.id !== undefined && after.id === before.id && after.mode === before.mode;
}

/** The node itself if it is a file, or else the files under it that have been loaded. */
function* filesIn(path: string, node: FileNode | undefined): Generator<ReplacedFile> {
  if (node && !isFolderNode(node)) yield { path, node };
  for (const [name, inner] of node?.children ?? []) yield* filesIn(`${path}/${name}`, inner);
}
