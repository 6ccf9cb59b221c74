import { closeSync, openSync, readSync, statSync } from "node:fs";
import { LRUCache } from "lru-cache";
import { systemCode, TrunksError } from "../../errors.ts";
import { LARGE_BLOB_BYTES } from "../../objects/segment.ts";
import { collect } from "../../store/body.ts";
import type { FileNode, LocalObjects } from "../../trunk/index.ts";

const WINDOW_BYTES = 1024 * 1024;
const CACHE_BYTES = 64 * 1024 * 1024;
const AHEAD_BYTES = 8 * 1024 * 1024;
/** The approximate memory overhead of one cache entry. */
const ENTRY_BYTES = 200;
const SIZES_KEPT = 500_000;

/** Reads and caches the sizes and contents of files, because the kernel makes many small, repeated requests. */
export class Contents {
  readonly #sizes = new LRUCache<string, Promise<number>>({ maxSize: SIZES_KEPT });
  readonly #windows = new LRUCache<string, Promise<Buffer>>({ maxSize: CACHE_BYTES });

  constructor(private readonly objects: LocalObjects) {}

  /** On a cache miss, the sizes of `likely` are fetched too, since one batch costs far less than single requests. */
  async size({ id, file }: Pick<FileNode, "id" | "file">, likely: () => string[] = () => []): Promise<number> {
    if (id === undefined) return file === undefined ? 0 : statSync(file).size;
    if (!this.#sizes.has(id)) {
      const ids = [...new Set([...likely(), id])].filter((other) => !this.#sizes.has(other));
      const sizes = this.objects.sizes(ids);
      const sizeOf = async (blob: string): Promise<number> => (await sizes).get(blob) ?? 0;
      for (const other of ids) cachePromise(this.#sizes, other, sizeOf(other), 1);
    }
    return this.#sizes.get(id) ?? 0;
  }

  /** Reads from `position` and returns the byte count. For a large file, only the chunks in that range are fetched. */
  async read(node: FileNode, buffer: Buffer, position: number): Promise<number> {
    const { id, file } = node;
    if (id === undefined) {
      return file === undefined ? 0 : withFile(file, "r", (open) => readSync(open, buffer, { position }));
    }
    const size = await this.size({ id });
    const width = size < LARGE_BLOB_BYTES ? size : WINDOW_BYTES;
    let done = 0;
    while (done < buffer.length && position + done < size) {
      const start = position + done - ((position + done) % width);
      const window = await this.#window(id, start, start + width < size ? start + width : undefined, width);
      if (window.length !== Math.min(width, size - start)) {
        // The size came from unchecked bytes, and the content may have come from a better copy.
        this.#sizes.delete(id);
        throw new TrunksError("damaged", `the size of ${id} was read from damaged bytes. Read the file again.`);
      }
      done += window.copy(buffer, done, position + done - start);
    }
    return done;
  }

  /** Prefetches as many of these blobs as fit the limit, in one batch, unless the first is already cached. */
  async readAhead(ids: readonly string[]): Promise<void> {
    const lacks = (id: string): boolean => !this.#windows.has(`${id} 0`);
    if (!ids.slice(0, 1).some(lacks)) return;
    const sizes = await Promise.all(ids.map((id) => this.size({ id }, () => [...ids])));
    let total = 0;
    const wanted = ids.flatMap((id, at) => {
      const size = sizes[at] ?? 0;
      if (total + size > AHEAD_BYTES || !lacks(id)) return [];
      total += size;
      return { id, size };
    });
    const objects = this.objects.readMany(wanted.map(({ id }) => id));
    for (const [at, { id, size }] of wanted.entries()) {
      const body = objects.then((found) => found[at]?.body ?? Buffer.alloc(0));
      cachePromise(this.#windows, `${id} 0`, body, size + ENTRY_BYTES);
    }
  }

  #window(id: string, start: number, end: number | undefined, width: number): Promise<Buffer> {
    const read = (): Promise<Buffer> => collect(this.objects.stream(id, { start, end }));
    // A push may delete the local copy during the read. The second try reads from the storage.
    const retried = (): Promise<Buffer> =>
      read().catch((error) => (systemCode(error) === "ENOENT" ? read() : Promise.reject(error)));
    const key = `${id} ${start}`;
    return this.#windows.get(key) ?? cachePromise(this.#windows, key, retried(), width + ENTRY_BYTES);
  }
}

/** Caches a promise, and evicts it if it rejects, so that the next read tries again. */
function cachePromise<Value>(
  cache: LRUCache<string, Promise<Value>>,
  key: string,
  value: Promise<Value>,
  weight: number,
): Promise<Value> {
  cache.set(key, value, { size: weight });
  value.catch(() => cache.delete(key));
  return value;
}

/** Opens, uses and closes a file synchronously, so that a checkpoint cannot remove it in between. */
export function withFile<Result>(path: string, flags: string, use: (descriptor: number) => Result): Result {
  const descriptor = openSync(path, flags);
  try {
    return use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
