import { randomBytes } from "node:crypto";
import { appendFile, type FileHandle, mkdir, open, readdir, rename, rm, stat, truncate } from "node:fs/promises";
import { join } from "node:path";
import { mapConcurrently } from "../concurrently.ts";
import { cacheFolder } from "../config/folders.ts";
import { TrunksError } from "../errors.ts";
import { sha256 } from "./object.ts";

const DEFAULT_BYTES = 1024 ** 3;

/** Sizes are counted in whole blocks, as a file system does. */
const BLOCK = 4096;

/** Grows by a byte for each block that is stored, so that any process learns the total from one `stat`. */
const TALLY = "tally";

/** A value that is being written. Readers do not see it until `end("keep")`. */
export interface CacheWriter {
  write(bytes: Uint8Array): Promise<void>;
  end(outcome: "keep" | "discard"): Promise<void>;
}

/**
 * Files named by a hash of their content. Anyone may delete or damage them at any moment, so whoever reads one checks
 * it. No method throws: a cache that cannot be read is empty, and one that cannot be written stays as it is.
 */
export class SegmentCache {
  constructor(
    private readonly folder: string,
    private readonly limit: number,
  ) {}

  /** The value, if it is cached and its hash matches the key. A damaged value is deleted. */
  async get(key: string, hashOf: (bytes: Buffer) => string = sha256): Promise<Buffer | undefined> {
    const bytes = await this.using(key, (file) => file.readFile());
    if (bytes === undefined || hashOf(bytes) === key) return bytes;
    await this.drop(key);
    return undefined;
  }

  async put(bytes: Uint8Array, key: string = sha256(bytes)): Promise<void> {
    const writer = await this.writer(key, bytes.length);
    await writer?.write(bytes);
    await writer?.end("keep");
  }

  /** Part of a value, unchecked. */
  async slice(key: string, start: number, end: number): Promise<Buffer | undefined> {
    const read = await this.using(key, (file) => file.read(Buffer.allocUnsafe(end - start), 0, end - start, start));
    return read?.bytesRead === end - start ? read.buffer : undefined;
  }

  /** Opens the file without checking it, and marks it as recently used. */
  async open(key: string): Promise<FileHandle | undefined> {
    const file = await open(join(this.folder, key)).catch(() => undefined);
    await file?.utimes(new Date(), new Date()).catch(() => {});
    return file;
  }

  async drop(key: string): Promise<void> {
    await rm(join(this.folder, key), { force: true }).catch(() => {});
  }

  /** Returns undefined for a value so large that it would evict most of the others. */
  async writer(key: string, size: number): Promise<CacheWriter | undefined> {
    if (blocks(size) * BLOCK > this.limit / 2) return undefined;
    const name = `${key}.${randomBytes(6).toString("hex")}`;
    let file: FileHandle;
    try {
      await mkdir(this.folder, { recursive: true, mode: 0o700 });
      await this.makeRoom(blocks(size));
      file = await open(join(this.folder, name), "wx", 0o600);
    } catch {
      return undefined;
    }
    let failed = false;
    const fail = (): void => {
      failed = true;
    };
    return {
      write: async (bytes) => (failed ? undefined : file.writeFile(bytes).catch(fail)),
      end: async (outcome) => {
        await file.close().catch(fail);
        if (outcome === "keep" && !failed) await rename(join(this.folder, name), join(this.folder, key)).catch(fail);
        if (outcome === "discard" || failed) await this.drop(name);
      },
    };
  }

  private async using<Result>(key: string, read: (file: FileHandle) => Promise<Result>): Promise<Result | undefined> {
    const file = await this.open(key);
    if (file === undefined) return undefined;
    const result = await read(file).catch(() => undefined);
    await file.close().catch(() => {});
    return result;
  }

  private async makeRoom(wanted: number): Promise<void> {
    const tally = join(this.folder, TALLY);
    await appendFile(tally, Buffer.alloc(wanted));
    const { size } = await stat(tally);
    // If the tally was empty, it may have been deleted from a full cache, so the files are counted again.
    if (size > wanted && size * BLOCK <= this.limit) return;
    await truncate(tally, wanted + (await this.evictDownTo((0.8 * this.limit) / BLOCK - wanted)));
  }

  /** Returns the number of blocks left. Partial files of killed writers age and are evicted like any other. */
  private async evictDownTo(room: number): Promise<number> {
    const names = (await readdir(this.folder)).filter((name) => name !== TALLY);
    const files = await mapConcurrently(names, 16, async (name) => {
      const found = await stat(join(this.folder, name)).catch(() => undefined);
      return { name, blocks: blocks(found?.size ?? 0), used: found?.mtimeMs ?? 0 };
    });
    let held = files.reduce((sum, file) => sum + file.blocks, 0);
    for (const file of files.sort((a, b) => a.used - b.used)) {
      if (held <= room) break;
      await this.drop(file.name);
      held -= file.blocks;
    }
    return held;
  }
}

function blocks(bytes: number): number {
  return Math.max(1, Math.ceil(bytes / BLOCK));
}

/** The user's cache, unless `TRUNKS_CACHE_BYTES` is 0. */
export function openCache(): SegmentCache | undefined {
  const setting = process.env.TRUNKS_CACHE_BYTES?.trim() || String(DEFAULT_BYTES);
  if (!/^\d+$/.test(setting)) {
    throw new TrunksError("invalid", `TRUNKS_CACHE_BYTES must be a number of bytes, or 0 for none, not "${setting}".`);
  }
  return Number(setting) === 0 ? undefined : new SegmentCache(join(cacheFolder(), "segments"), Number(setting));
}
