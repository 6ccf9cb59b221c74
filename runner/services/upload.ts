import type { Semaphore } from "async-mutex";
import {
  BLOB_PART_BYTES,
  type BlobPart,
  deleteBlob,
  partKey,
  type StoredBlob,
  sizeOf,
  storePart,
} from "../../lib/ci/blobs/blobs.ts";
import { mapConcurrently } from "../../lib/concurrently.ts";
import { TrunksError } from "../../lib/errors.ts";
import { piecesOf } from "../../lib/store/body.ts";
import type { ByteStream, Store } from "../../lib/store/store.ts";
import { formatBytes } from "../../lib/text.ts";

/** As in Azure, whose protocol this is. */
export const MAX_BLOCKS = 50_000;

export interface UploadOptions {
  store: Store;
  id: string;
  maxBytes: number;
  /** One is held for each part in memory. */
  slots: Semaphore;
}

/** A blob being uploaded. Blocks arrive concurrently, in any order and perhaps twice. `commit` sets their order. */
export class Upload {
  readonly id: string;
  readonly #options: UploadOptions;
  readonly #blocks = new Map<string, BlobPart[]>();
  #content: BlobPart[] | undefined;
  #numbered = 0;
  #bytes = 0;
  #sealed = false;

  constructor(options: UploadOptions) {
    this.id = options.id;
    this.#options = options;
  }

  /** True once the upload has ended. A cache's or artifact's record may then refer to the blob. */
  get sealed(): boolean {
    return this.#sealed;
  }

  /** The size of each block that has arrived, by its id. */
  get blocks(): Map<string, number> {
    return new Map([...this.#blocks].map(([id, parts]) => [id, sizeOf({ parts })]));
  }

  async stage(block: string, body: ByteStream): Promise<void> {
    this.#requireOpen();
    if (this.#blocks.size >= MAX_BLOCKS) {
      throw new TrunksError("limit_exceeded", `an upload may have at most ${MAX_BLOCKS} blocks.`);
    }
    const parts = await this.#store(body);
    this.#bytes += sizeOf({ parts }) - sizeOf({ parts: this.#blocks.get(block) ?? [] });
    this.#blocks.set(block, parts);
  }

  commit(blocks: readonly string[]): void {
    this.#requireOpen();
    const content = blocks.flatMap((block) => {
      const parts = this.#blocks.get(block);
      if (!parts) throw new TrunksError("invalid", `the block ${block.slice(0, 100)} was never uploaded.`);
      return parts;
    });
    this.#requireRoom(sizeOf({ parts: content }));
    this.#content = content;
  }

  /** Ends the upload, and deletes the parts that were left out. May be repeated, as a client whose reply was lost does. */
  async seal(size: number): Promise<StoredBlob> {
    const parts = this.#content;
    if (!parts || sizeOf({ parts }) !== size) {
      const arrived = sizeOf({ parts: parts ?? [] });
      throw new TrunksError("invalid", `the upload is incomplete: it should have ${size} bytes, and has ${arrived}.`);
    }
    this.#sealed = true;
    const kept = new Set(parts.map(({ number }) => number));
    const unused = Array.from({ length: this.#numbered }, (_, number) => number).filter((number) => !kept.has(number));
    await mapConcurrently(unused, 8, (number) => this.#options.store.delete(partKey(this.id, number)));
    return { id: this.id, parts };
  }

  /** Never throws: what stays behind is pruned later. */
  async discard(): Promise<void> {
    this.#sealed = true;
    this.#content = undefined;
    if (this.#numbered > 0) await deleteBlob(this.#options.store, this.id).catch(() => {});
  }

  /** Reads the next part only when a slot is free, so that the client sends no faster than the storage takes it. */
  async #store(body: ByteStream): Promise<BlobPart[]> {
    const { store, slots } = this.#options;
    const pieces = piecesOf(body, BLOB_PART_BYTES);
    const parts: BlobPart[] = [];
    const failures: unknown[] = [];
    const writes: Promise<void>[] = [];
    let received = 0;
    for (let more = true; more && failures.length === 0; ) {
      const [, release] = await slots.acquire();
      const reading = pieces.next();
      const write = async (): Promise<void> => {
        const { done, value } = await reading;
        if (done || value.bytes.length === 0) return;
        received += value.bytes.length;
        this.#requireRoom(this.#bytes + received);
        parts[value.index] = await storePart(store, this.id, this.#numbered++, value.bytes);
      };
      const written = write().catch((error: unknown) => void failures.push(error));
      writes.push(written.finally(release));
      more = await reading.then(
        ({ value }) => !value.last,
        () => false,
      );
    }
    await Promise.all([...writes, pieces.return(undefined)]);
    if (failures.length > 0) throw failures[0];
    return parts;
  }

  #requireOpen(): void {
    if (this.#sealed) throw new TrunksError("conflict", "this upload has ended, and cannot be changed.");
  }

  #requireRoom(bytes: number): void {
    const { maxBytes } = this.#options;
    if (bytes > maxBytes) {
      throw new TrunksError("limit_exceeded", `the upload is larger than ${formatBytes(maxBytes)}.`);
    }
  }
}
