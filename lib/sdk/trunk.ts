import { TrunksError } from "../errors.ts";
import { createMutex } from "../mutex.ts";
import { MODE } from "../objects/tree.ts";
import { refuseUnknown } from "../options.ts";
import { type List, type PageOptions, pageOf } from "../page.ts";
import type { Commit, Entry, Person, PullOptions, PushOptions, Transfer, WriteOptions } from "../shapes.ts";
import {
  assertEmptyPrefix,
  branchRef,
  checkSpecialFile,
  commitAt,
  defaultAuthor,
  type FileNode,
  isFolderNode,
  LocalBranch,
  LocalObjects,
  missingPath,
  openStorage,
  parseInnerPath,
  parsePath,
  positionOf,
  refusedPath,
  TrunkRepo,
  upstreamOf,
} from "../trunk/index.ts";
import { checkedPull, checkedPush, checkedWrite } from "../workspace/option-schemas.ts";
import { bytesOfContent, entryViews } from "./content.ts";

export interface TrunkOptions {
  /** A storage URL or the name of a profile. Default: the only primary. */
  backend?: string;
  /** The repo. If it does not exist, the first push creates it. */
  name: string;
  /** Default: the repo's default branch. */
  branch?: string;
  /** Where `branch` starts if it does not exist: a branch, tag or commit. Default: the default branch. */
  from?: string;
  /** Default: `GIT_AUTHOR_NAME` and `GIT_AUTHOR_EMAIL`, else the user of this process. */
  author?: Person;
}

const TYPES: Record<number, Entry["type"]> = {
  [MODE.tree]: "directory",
  [MODE.symlink]: "symlink",
  [MODE.submodule]: "submodule",
};

/**
 * One branch of a repo, with no clone, no folder and no Git. It reads only what it is asked for, as of the last `open`
 * or `pull`. Changes stay in memory until they are committed and pushed. Calls take effect in the order they are made.
 */
export class Trunk {
  #local: LocalBranch;
  #closed = false;
  readonly #author: Person;
  readonly #mutex = createMutex();

  private constructor(local: LocalBranch, author: Person) {
    this.#local = local;
    this.#author = author;
  }

  static async open({ backend, name, branch, from, author = defaultAuthor(), ...rest }: TrunkOptions): Promise<Trunk> {
    refuseUnknown(rest, ["backend", "name", "branch", "from", "author"]);
    if (typeof name !== "string") throw new TrunksError("invalid", "give the repo's name.");
    const storage = await openStorage(backend);
    try {
      const trunk = new TrunkRepo(storage, name);
      if ((await trunk.refresh()).status === "absent") await assertEmptyPrefix(trunk.store);
      if (trunk.state.status === "trashed") await trunk.require();
      const isNew = !trunk.state.refs.has(branchRef(positionOf(trunk, branch).branch));
      const position = positionOf(trunk, branch, isNew && from !== undefined ? await commitAt(trunk, from) : undefined);
      return new Trunk(await LocalBranch.open(await LocalObjects.open(trunk), position), author);
    } catch (error) {
      await storage.close();
      throw error;
    }
  }

  get branch(): string {
    return this.#local.position.branch;
  }

  /** The last commit, pushed or not. */
  get sha(): string | null {
    return this.#local.position.head;
  }

  /** The content of a file, or the target of a symbolic link. */
  read(path: string): Promise<Buffer>;
  read(path: string, encoding: BufferEncoding): Promise<string>;
  async read(path: string, encoding?: BufferEncoding): Promise<Buffer | string> {
    const { mode, id } = await this.#use(() => this.#require(parsePath(path)));
    if (mode === MODE.tree || mode === MODE.submodule || !id) throw refusedPath(path, `it is a ${TYPES[mode]}`);
    const body = await this.#local.objects.body(id, "blob");
    return encoding ? body.toString(encoding) : Buffer.from(body);
  }

  async exists(path: string): Promise<boolean> {
    return (await this.#use(({ files }) => files.find(parsePath(path)))) !== undefined;
  }

  /** What a folder holds. */
  list(path = "", page?: PageOptions): Promise<List<Entry>> {
    return this.#use(async ({ files }) => {
      const names = parsePath(path);
      const folder = await this.#require(names);
      if (!isFolderNode(folder)) throw refusedPath(path, "it is not a directory");
      const children = [...(await files.children(folder))];
      const types = children.map(([name, { mode }]) => [name, TYPES[mode] ?? "file"] as const);
      return pageOf(entryViews(names, types), page);
    });
  }

  /** Creates or replaces a file, and creates its parent folders. */
  async write(path: string, content: string | Uint8Array, options?: WriteOptions): Promise<void> {
    const { executable } = checkedWrite(options);
    const [names, body] = [parseInnerPath(path), bytesOfContent(content)];
    await this.#use(async ({ files, objects }) => {
      const nodes = await files.along(names);
      const old = nodes[names.length];
      if (old?.mode === MODE.tree || old?.mode === MODE.submodule) {
        throw refusedPath(path, `it is a ${TYPES[old.mode]}`);
      }
      if (!old && !isFolderNode(nodes.at(-1))) {
        throw refusedPath(path, `${names.slice(0, nodes.length - 1).join("/")} is not a directory`);
      }
      const mode = (executable ?? old?.mode === MODE.executable) ? MODE.executable : MODE.file;
      await checkSpecialFile({ names, mode, size: async () => body.length, read: async () => body });
      await files.put(names, { mode, id: await objects.add({ type: "blob", body }) });
    });
  }

  /** Removes a file, or a folder with all that it holds. */
  remove(path: string): Promise<void> {
    return this.#use(async ({ files }) => {
      const names = parseInnerPath(path);
      await this.#require(names);
      await files.remove(names, { prune: true });
    });
  }

  /** Commits every change. Returns `null` if there is none. */
  commit(options: { message: string; author?: Person }): Promise<Commit | null> {
    return this.#use(async (local) => {
      if (typeof options?.message !== "string") throw new TrunksError("invalid", "give commit a { message }.");
      const { message, author = this.#author, ...rest } = options;
      refuseUnknown(rest, ["message", "author"]);
      const edits = (await local.edits()).filter(({ node }) => !isFolderNode(node));
      return local.commit(edits, message, author);
    });
  }

  /** Newest first. */
  log(page?: PageOptions): Promise<List<Commit>> {
    return this.#use((local) => local.log(page));
  }

  /**
   * Catches up with the storage, and merges the local commits and changes on top, by lines. If both sides changed the
   * same lines, `keep` decides those. Without it, this throws `conflict` with `data.paths`, and nothing has changed.
   */
  pull(options?: PullOptions): Promise<Transfer> {
    return this.#use((local) => local.pull(checkedPull(options)));
  }

  /**
   * Sends the commits, which starts CI. If someone else pushed first, they are rebased, unless both changed
   * the same path: then it throws `conflict` with `data.paths`, and nothing has changed.
   */
  push(options?: PushOptions): Promise<Transfer> {
    return this.#use((local) => local.push(this.#author, checkedPush(options)));
  }

  /** Drops whatever was not pushed, and starts again from the branch as it is in the storage. */
  reset(): Promise<void> {
    return this.#use(async ({ objects: { trunk }, position: old }) => {
      await trunk.refresh();
      const position = positionOf(trunk, old.branch, (await upstreamOf(trunk, old)) ?? undefined);
      this.#local = await LocalBranch.open(await LocalObjects.open(trunk), position);
    });
  }

  /** Ends the connection. Whatever was not pushed is dropped. */
  close(): Promise<void> {
    return this.#mutex(async () => {
      if (this.#closed) return;
      this.#closed = true;
      const { trunk } = this.#local.objects;
      trunk.cacheHead();
      await trunk.storage.close();
    });
  }

  #use<Result>(work: (local: LocalBranch) => Promise<Result>): Promise<Result> {
    return this.#mutex(() => {
      if (this.#closed) throw new TrunksError("usage", "this Trunk is closed.");
      return work(this.#local);
    });
  }

  async #require(names: readonly string[]): Promise<FileNode> {
    const node = await this.#local.files.find(names);
    if (node) return node;
    const { name, state, storage } = this.#local.objects.trunk;
    const absent = state.status === "live" ? "" : `, which does not exist in ${storage.label}`;
    throw missingPath(names.join("/"), `${this.branch} of repo "${name}"${absent}`);
  }
}
