import { randomUUID } from "node:crypto";
import { posix } from "node:path";
import { hasCode, isMissing, systemCode, TrunksError } from "../../errors.ts";
import { piecesOf } from "../body.ts";
import { asPrefix, folderOf, TEMP_FILE_PREFIX } from "../keys.ts";
import type { Body, ByteStream, ListedKey, ListOptions, ListPage, ReadOptions } from "../store.ts";
import { type Backend, type VersionedStream, versionedStream } from "./backend.ts";
import { listFolderTree } from "./folder-listing.ts";

const CHUNK_BYTES = 1024 * 1024;

/** A temporary file idle for this long was left by a killed writer. If the writer lives, its write fails cleanly. */
const ABANDONED_MS = 60 * 60 * 1000;
const MAX_SWEPT_FOLDERS = 1000;

export interface DiskFileStats {
  isFile: boolean;
  size: number;
  modified: Date;
}

export interface OpenFile {
  stat(): Promise<DiskFileStats>;
  /** Reads up to `into.length` bytes, and returns how many it read. */
  read(into: Buffer, position: number): Promise<number>;
  write(bytes: Buffer, position: number): Promise<void>;
  flush(): Promise<void>;
  close(): Promise<void>;
}

/** A local or remote file system. A missing path fails with the code `ENOENT` or `ENOTDIR`. */
export interface Disk {
  open(path: string, mode: "r" | "wx"): Promise<OpenFile>;
  stat(path: string): Promise<DiskFileStats>;
  /** The names of folders end in `/`. */
  readFolder(path: string): Promise<string[]>;
  /** Fails with `EEXIST` if it is there. */
  makeFolder(path: string): Promise<void>;
  /** Fails unless it is empty. */
  removeFolder(path: string): Promise<void>;
  /** Makes the folder's names durable, where that can be done. */
  flushFolder(path: string): Promise<void>;
  remove(path: string): Promise<void>;
  /** Renames a file, over any other. */
  replace(from: string, to: string): Promise<void>;
  /** Gives a file a new name unless that is taken, atomically. The old name may stay. */
  link(from: string, to: string): Promise<boolean>;
  close(): Promise<void>;
}

/** Stores each key as a file. A value is written under a temporary name, flushed, and only then given its key. */
export class FolderBackend implements Backend {
  /** The folders whose entry in their parent folder is known to be flushed. */
  private readonly flushed = new Set<string>();
  /** Prefixes whose folders have been searched for abandoned files. */
  private readonly swept = new Set<string>();

  constructor(
    private readonly disk: Disk,
    private readonly root: string,
    /** Whether a missing root is a fault, and not just a store that is still empty. */
    private readonly established: boolean,
  ) {}

  async read(key: string, { range }: ReadOptions = {}): Promise<VersionedStream | undefined> {
    const file = await this.disk.open(this.path(key), "r").catch((error) => this.ignoreMissingKey(error));
    if (!file) return undefined;
    let isStreaming = false;
    try {
      const { isFile, size, modified } = await file.stat();
      if (!isFile) return undefined;
      const [start, end] = [range?.start ?? 0, Math.min(range?.end ?? size, size)];
      isStreaming = end - start > CHUNK_BYTES;
      const chunks = isStreaming ? streamFile(file, start, end) : start < end ? [await readSpan(file, start, end)] : [];
      return versionedStream(chunks, `${size} ${modified.getTime()}`);
    } finally {
      if (!isStreaming) void file.close().catch(() => {});
    }
  }

  async write(key: string, body: Body): Promise<void> {
    const temporary = await this.stage(key, body);
    await this.disk.replace(temporary, this.path(key)).catch((error) => this.abandon(temporary, error));
    await this.flush(folderOf(key));
  }

  async create(key: string, body: Body): Promise<boolean> {
    const temporary = await this.stage(key, body);
    const created = await this.disk.link(temporary, this.path(key)).catch((error) => this.abandon(temporary, error));
    await this.discard(temporary);
    // The loser of a race flushes too, since it may build on the winner's value before the winner has flushed it.
    await this.flush(folderOf(key));
    return created;
  }

  list(prefix: string, options?: ListOptions): Promise<ListPage> {
    const readFolder = async (folder: string): Promise<string[]> =>
      (await this.disk.readFolder(this.path(folder)).catch((error) => this.ignoreMissingKey(error))) ?? [];
    const describe = async (key: string): Promise<ListedKey | undefined> => {
      const stats = await this.disk.stat(this.path(key)).catch((error) => this.ignoreMissingKey(error));
      return stats && { key, size: stats.size, modified: stats.modified };
    };
    return listFolderTree({ readFolder, describe }, prefix, options);
  }

  async delete(key: string): Promise<void> {
    const path = this.path(key);
    await this.disk
      .remove(path)
      .catch(async (error) => (await this.failedOnFolder(path, error)) || this.ignoreMissingKey(error));
    const folder = folderOf(key);
    if (!(await this.removeIfEmpty(folder)) && (await this.removeAbandoned(folder))) await this.removeIfEmpty(folder);
  }

  close(): Promise<void> {
    return this.disk.close();
  }

  private path(keyOrPrefix: string): string {
    // Not `join`, which would drop one of the two slashes before a Windows server's name.
    return keyOrPrefix === "" ? this.root : asPrefix(this.root) + keyOrPrefix.replace(/\/$/, "");
  }

  /** Removes a folder and its parents for as long as they are empty. Returns whether the first was removed. */
  private async removeIfEmpty(prefix: string): Promise<boolean> {
    let folder = prefix;
    try {
      for (; folder !== ""; folder = parentOf(folder)) await this.disk.removeFolder(this.path(folder));
    } catch {
      // We have come to a folder that still holds something.
    }
    return folder !== prefix;
  }

  /**
   * Removes abandoned temporary files, which no listing shows and nothing else would free. A delete has just changed
   * the folder, so its mtime is "now" by the disk's own clock. Returns whether any was removed, and never fails.
   */
  private async removeAbandoned(prefix: string): Promise<boolean> {
    if (this.swept.has(prefix)) return false;
    if (this.swept.size >= MAX_SWEPT_FOLDERS) this.swept.clear();
    this.swept.add(prefix);
    let hasRemoved = false;
    try {
      for (const name of (await this.disk.readFolder(this.path(prefix))).filter((one) =>
        one.startsWith(TEMP_FILE_PREFIX),
      )) {
        const path = this.path(prefix + name);
        const [folder, file] = await Promise.all([this.disk.stat(this.path(prefix)), this.disk.stat(path)]);
        if (folder.modified.getTime() - file.modified.getTime() < ABANDONED_MS) continue;
        await this.discard(path);
        hasRemoved = true;
      }
    } catch {
      // The folder or the file has gone meanwhile. What is left is for a later delete.
    }
    return hasRemoved;
  }

  /** Whether a delete failed because the path is a folder. Only Linux says so; macOS, Windows and SFTP just refuse. */
  private async failedOnFolder(path: string, error: unknown): Promise<boolean> {
    if (isMissing(error) || hasCode(error, "unavailable")) return false;
    return (await this.disk.stat(path).catch(() => undefined))?.isFile === false;
  }

  /** Rethrows the error unless it means that a key is missing from a store that exists. */
  private async ignoreMissingKey(error: unknown): Promise<undefined> {
    if (!isMissing(error)) throw error;
    if (!this.established && systemCode(error) === "ENOENT") return undefined;
    const root = await this.disk
      .stat(this.root)
      .catch((again) => (isMissing(again) ? undefined : Promise.reject(again)));
    if (!root) throw new TrunksError("not_found", "the folder does not exist, or its disk or share is not mounted");
    if (root.isFile) throw new TrunksError("invalid", "it is a file, not a folder");
    return undefined;
  }

  /** Makes the whole value durable under a temporary name beside its key. */
  private async stage(key: string, body: Body): Promise<string> {
    const temporary = this.path(folderOf(key) + TEMP_FILE_PREFIX + randomUUID());
    const file = await this.openNew(temporary);
    try {
      for await (const { bytes, index } of piecesOf(body, CHUNK_BYTES)) await file.write(bytes, index * CHUNK_BYTES);
      await file.flush();
      await file.close();
      return temporary;
    } catch (error) {
      await file.close().catch(() => {});
      return this.abandon(temporary, error);
    }
  }

  /** Creates a file and its folder. It retries, since a concurrent delete may remove the still empty folder. */
  private async openNew(path: string): Promise<OpenFile> {
    for (let round = 0; ; round++) {
      try {
        if (round > 0) await this.makeFolder(posix.dirname(path));
        return await this.disk.open(path, "wx");
      } catch (error) {
        await this.ignoreMissingKey(error);
        if (round === 20) throw new TrunksError("storage_failed", "its folder cannot be made");
      }
    }
  }

  private async makeFolder(path: string): Promise<void> {
    const parent = posix.dirname(path);
    const make = (): Promise<void> =>
      this.disk.makeFolder(path).catch((error) => (systemCode(error) === "EEXIST" ? undefined : Promise.reject(error)));
    await make().catch(async (error) => {
      if (systemCode(error) !== "ENOENT" || parent === path) throw error;
      await this.makeFolder(parent);
      await make();
    });
    this.flushed.clear();
    if (path.length <= this.root.length) await this.disk.flushFolder(parent);
  }

  /** Flushes a folder, and the first time those above it too: whoever made them may not have done so yet. */
  private async flush(prefix: string): Promise<void> {
    const prefixes = [prefix];
    for (let inner = prefix; inner !== "" && !this.flushed.has(inner); inner = parentOf(inner)) {
      prefixes.push(parentOf(inner));
    }
    await Promise.all(prefixes.map((each) => this.disk.flushFolder(this.path(each))));
    for (const each of prefixes) this.flushed.add(each);
  }

  /** Removes the temporary file and rethrows. It does not wait a second time for a disk that has stopped answering. */
  private async abandon(temporary: string, error: unknown): Promise<never> {
    const discarding = this.discard(temporary);
    if (!hasCode(error, "unavailable")) await discarding;
    throw error;
  }

  private discard(temporary: string): Promise<void> {
    return this.disk.remove(temporary).catch(() => {});
  }
}

function parentOf(prefix: string): string {
  return folderOf(prefix.slice(0, -1));
}

async function readSpan(file: OpenFile, start: number, end: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(end - start);
  for (let filled = 0; filled < bytes.length; ) {
    const count = await file.read(bytes.subarray(filled), start + filled);
    if (count === 0) throw new TrunksError("damaged", "the file was cut short while it was read");
    filled += count;
  }
  return bytes;
}

async function* streamFile(file: OpenFile, start: number, end: number): ByteStream {
  try {
    for (let at = start; at < end; at += CHUNK_BYTES) yield await readSpan(file, at, Math.min(at + CHUNK_BYTES, end));
  } finally {
    await file.close().catch(() => {});
  }
}
