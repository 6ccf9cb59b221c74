import { fsyncSync, rmSync, statSync, truncateSync, utimesSync, writeFileSync, writeSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { basename } from "node:path";
import { MODE, typeOfMode } from "../../objects/tree.ts";
import { type FileNode, type FileTree, isFolderNode, newFolder } from "../../trunk/index.ts";
import { Contents, withFile } from "./contents.ts";
import { type OpenFiles, systemError } from "./open-files.ts";
import { changeOf, type Overlay } from "./overlay.ts";

/** In a folder that was listed, sizes and contents are prefetched for up to this many files. */
const FILES_AHEAD = 512;

/** FUSE renames an open file to such a name when it is deleted or replaced, and removes it after it is closed. */
const UNLINKED_NAME = /^\.fuse_hidden[0-9a-f]{16}$/;

export interface Attributes {
  mode: number;
  size: number;
  /** In milliseconds. */
  time: number;
}

interface Found {
  node: FileNode;
  folder: FileNode;
  name: string;
}

/** An overlay as a file system sees it. Paths start with a slash, and failures carry the codes of system calls. */
export class FileSystem {
  readonly #files: FileTree;
  readonly #contents: Contents;
  readonly #open: OpenFiles;
  readonly #listed = new WeakSet<FileNode>();
  #lastRead: Omit<Found, "node"> | undefined;
  readonly #started = Date.now();

  constructor(readonly overlay: Overlay) {
    this.#files = overlay.local.files;
    this.#open = overlay.openFiles;
    this.#contents = new Contents(overlay.local.objects);
  }

  async stat(path: string): Promise<Attributes> {
    const { node, folder, name } = await this.#existing(path);
    const time = node.time ?? this.#started;
    // A submodule is an empty folder, as in a clone.
    if (typeOfMode(node.mode) !== "blob") return { mode: MODE.tree | 0o755, size: 4096, time };
    const mode = node.mode === MODE.symlink ? MODE.symlink | 0o777 : node.mode;
    if (node.file) {
      const { size, mtimeMs } = statSync(node.file);
      return { mode, size, time: Math.floor(mtimeMs) };
    }
    return { mode, time, size: await this.#contents.size(node, () => this.#blobsFrom(folder, name)) };
  }

  async list(path: string): Promise<string[]> {
    const { node } = await this.#existing(path);
    if (typeOfMode(node.mode) === "blob") throw systemError("ENOTDIR");
    this.#listed.add(node);
    return [...(await this.#files.children(node)).keys()];
  }

  async read(path: string, buffer: Buffer, position: number): Promise<number> {
    const { node, folder, name } = await this.#file(path);
    if (position === 0 && node.id && this.#listed.has(folder)) {
      // Reading several files of a listed folder suggests a search or a copy, so prefetch the rest.
      if (this.#lastRead?.folder === folder && this.#lastRead.name !== name) {
        await this.#contents.readAhead(this.#blobsFrom(folder, name));
      }
      this.#lastRead = { folder, name };
    }
    return this.#contents.read(node, buffer, position);
  }

  async readAll(path: string): Promise<Buffer> {
    const buffer = Buffer.alloc((await this.stat(path)).size);
    return buffer.subarray(0, await this.read(path, buffer, 0));
  }

  /** Makes a file, or with `MODE.symlink` a link. */
  create(path: string, mode: number, content: string | Buffer = ""): Promise<void> {
    return this.overlay.mutex(async () => {
      await this.#requireAbsent(path);
      const file = this.overlay.newFile();
      writeFileSync(file, content);
      await this.#put(path, { mode: mode === MODE.symlink ? mode : fileMode(mode), file });
    });
  }

  mkdir(path: string): Promise<void> {
    return this.overlay.mutex(async () => {
      await this.#requireAbsent(path);
      await this.#put(path, newFolder());
    });
  }

  write(path: string, bytes: Buffer, position: number): Promise<number> {
    return this.overlay.mutex(async () =>
      withFile(await this.#writable(path), "r+", (file) => writeSync(file, bytes, 0, bytes.length, position)),
    );
  }

  truncate(path: string, size: number): Promise<void> {
    return this.overlay.mutex(async () => truncateSync(await this.#writable(path, size), size));
  }

  /** Git keeps only whether a file is executable. */
  chmod(path: string, mode: number): Promise<void> {
    return this.overlay.mutex(async () => {
      const { node } = await this.#existing(path);
      if ((node.mode !== MODE.file && node.mode !== MODE.executable) || node.mode === fileMode(mode)) return;
      await this.#put(path, { ...node, mode: fileMode(mode) });
    });
  }

  touch(path: string, time: number): Promise<void> {
    return this.overlay.mutex(async () => {
      const { node } = await this.#existing(path);
      node.time = time;
      if (node.file) utimesSync(node.file, time / 1000, time / 1000);
    });
  }

  /** Removes a file or an empty folder. */
  remove(path: string): Promise<void> {
    return this.overlay.mutex(async () => {
      if (this.#open.replaced.has(path)) return void this.#open.replaced.set(path, undefined);
      const { node, name } = await this.#existing(path);
      if ((await this.#files.children(node)).size > 0) throw systemError("ENOTEMPTY");
      if (!this.overlay.unlinked.delete(name)) await this.#unlink(path);
      this.#release(node);
    });
  }

  /** Fetches nothing, whatever the size of the file or folder. */
  move(path: string, to: string): Promise<void> {
    return this.overlay.mutex(async () => {
      const [{ node }, { node: replaced, folder, name }] = [await this.#existing(path), await this.#lookUp(to)];
      const isUnlinking = !replaced && !isFolderNode(node) && UNLINKED_NAME.test(name);
      if (isUnlinking && this.#open.replaced.has(path)) {
        this.overlay.unlinked.set(name, { node, folder });
        this.#open.replaced.set(path, undefined);
        return this.#open.moved(path, to);
      }
      for (const changed of [path, to]) this.#open.refuseIfReplaced(changed);
      if (!replaced) await this.#requireAbsent(to);
      if (node === replaced) return;
      if (to.startsWith(`${path}/`)) throw systemError("EINVAL");
      if (replaced && isFolderNode(node) !== isFolderNode(replaced))
        throw systemError(isFolderNode(node) ? "ENOTDIR" : "EISDIR");
      if ((await this.#files.children(replaced)).size > 0) throw systemError("ENOTEMPTY");
      if (isUnlinking) {
        await this.#unlink(path);
        this.overlay.unlinked.set(name, { node, folder });
      } else {
        await this.overlay.change({ type: "move", path: path.slice(1), to: to.slice(1) });
        if (replaced) this.#release(replaced);
      }
      this.#open.moved(path, to);
    });
  }

  async sync(path: string): Promise<void> {
    const { node } = await this.#existing(path);
    if (node.file) withFile(node.file, "r", fsyncSync);
    this.overlay.log.sync();
  }

  /** Returns the local file that receives a path's writes. The first write copies up to `keep` bytes into it. */
  async #writable(path: string, keep?: number): Promise<string> {
    this.#open.refuseIfReplaced(path);
    const { node } = await this.#file(path);
    this.overlay.version++;
    node.hashed = undefined;
    if (node.file) return node.file;
    const file = this.overlay.newFile();
    const content = node.id && keep !== 0 ? this.#files.objects.stream(node.id, { start: 0, end: keep }) : "";
    await writeFile(file, content, { flush: keep !== 0 });
    await this.#put(path, { mode: node.mode, file });
    return file;
  }

  async #put(path: string, node: FileNode): Promise<void> {
    this.#open.refuseIfReplaced(path);
    const unlinked = this.overlay.unlinked.get(basename(path));
    if (unlinked) unlinked.node = node;
    else await this.overlay.change(changeOf({ path: path.slice(1), node }));
  }

  #unlink(path: string): Promise<void> {
    return this.overlay.change({ type: "remove", path: path.slice(1), prune: false });
  }

  /** Once a folder is gone, FUSE has no path by which to remove the files that were deleted from it while open. */
  #release(node: FileNode): void {
    if (node.file) rmSync(node.file);
    for (const [name, unlinked] of this.overlay.unlinked) {
      if (unlinked.folder !== node) continue;
      this.overlay.unlinked.delete(name);
      this.#release(unlinked.node);
    }
  }

  async #lookUp(path: string): Promise<{ node?: FileNode; folder: FileNode; name: string }> {
    const names = path.split("/").filter(Boolean);
    const nodes = await this.#files.along(names);
    const folder = nodes[Math.max(names.length - 1, 0)];
    if (!folder) throw systemError("ENOENT");
    if (folder.mode !== MODE.submodule && !isFolderNode(folder)) throw systemError("ENOTDIR");
    const name = names.at(-1) ?? "";
    const node = this.overlay.unlinked.get(name)?.node ?? this.#open.replaced.get(path) ?? nodes[names.length];
    return { node, folder, name };
  }

  async #existing(path: string): Promise<Found> {
    const { node, folder, name } = await this.#lookUp(path);
    if (!node) throw systemError("ENOENT");
    return { node, folder, name };
  }

  async #file(path: string): Promise<Found> {
    const found = await this.#existing(path);
    if (typeOfMode(found.node.mode) !== "blob") throw systemError("EISDIR");
    return found;
  }

  async #requireAbsent(path: string): Promise<void> {
    const { node, folder } = await this.#lookUp(path);
    if (node) throw systemError("EEXIST");
    if (!isFolderNode(folder)) throw systemError("EROFS");
  }

  #blobsFrom(folder: FileNode, name: string): string[] {
    const children = this.#listed.has(folder) ? [...(folder.children ?? [])] : [];
    const at = children.findIndex(([other]) => other === name);
    return children
      .slice(at, at + FILES_AHEAD)
      .flatMap(([, { mode, id }]) => (id && typeOfMode(mode) === "blob" ? id : []));
  }
}

function fileMode(permissions: number): number {
  return permissions & 0o100 ? MODE.executable : MODE.file;
}
