import { createHash, randomBytes } from "node:crypto";
import { createReadStream } from "node:fs";
import { type FileHandle, mkdir, open, rm } from "node:fs/promises";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { formatPackHeader, PACK_HEADER_BYTES } from "./pack-entry.ts";
import { formatIndex, type IndexRow } from "./pack-index.ts";
import type { ObjectFormat } from "./segment.ts";

/** A temporary file in a scratch folder. */
export class Spool {
  size = 0;

  private constructor(
    readonly path: string,
    private readonly file: FileHandle,
  ) {}

  static async create(folder: string): Promise<Spool> {
    await mkdir(folder, { recursive: true });
    const path = join(folder, `spool-${randomBytes(8).toString("hex")}`);
    return new Spool(path, await open(path, "wx+", 0o600));
  }

  /** Creates the file and unlinks it at once, so that even a killed process leaves nothing behind. */
  static async createUnnamed(folder: string): Promise<Spool> {
    const spool = await Spool.create(folder);
    await rm(spool.path).catch(() => {});
    return spool;
  }

  /** Reserves space at the end, and returns its position. */
  reserve(length: number): number {
    this.size += length;
    return this.size - length;
  }

  append(bytes: Uint8Array): Promise<void> {
    return this.writeAt(this.reserve(bytes.length), bytes);
  }

  async writeAt(position: number, bytes: Uint8Array): Promise<void> {
    for (let done = 0; done < bytes.length; ) {
      done += (await this.file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
    }
  }

  async read(position: number, length: number): Promise<Buffer> {
    const { buffer, bytesRead } = await this.file.read(Buffer.allocUnsafe(length), 0, length, position);
    return buffer.subarray(0, bytesRead);
  }

  close(): Promise<void> {
    return this.file.close();
  }

  async remove(): Promise<void> {
    await this.close();
    await rm(this.path, { force: true });
  }
}

/** A pack on disk whose number of entries is not known until its end. */
export class PackFile {
  private readonly rows: IndexRow[] = [];

  private constructor(
    private readonly format: ObjectFormat,
    readonly spool: Spool,
  ) {}

  static async create(format: ObjectFormat, folder: string): Promise<PackFile> {
    const spool = await Spool.create(folder);
    spool.reserve(PACK_HEADER_BYTES);
    return new PackFile(format, spool);
  }

  add(id: string, entry: Buffer): Promise<void> {
    this.rows.push({ id, offset: this.spool.size, crc: crc32(entry) });
    return this.spool.append(entry);
  }

  /** Completes the pack and gives its index. */
  async finish(): Promise<Buffer> {
    await this.spool.writeAt(0, formatPackHeader(this.rows.length));
    const hash = createHash(this.format);
    for await (const piece of createReadStream(this.spool.path, { highWaterMark: 1024 * 1024 })) hash.update(piece);
    const trailer = hash.digest();
    await this.spool.append(trailer);
    return formatIndex(this.format, this.rows, trailer);
  }
}
