import { TrunksError } from "../errors.ts";
import type { ByteStream } from "../store/store.ts";
import { cutByContent } from "./chunker.ts";
import { largeEntry } from "./large-entry.ts";
import { type Chunk, formatRecipe, recipeOf, wholeLargeBlob } from "./large-reader.ts";
import { objectHash, objectId } from "./object.ts";
import { formatEntry } from "./pack-entry.ts";
import { PackWriter } from "./pack-writer.ts";
import type { ObjectReader } from "./reader.ts";
import type { LargeBlob, SegmentDraft } from "./segment.ts";
import { PackFile, Spool } from "./spool.ts";

const DRAFT_BYTES = 256 * 1024 * 1024;

export interface BlobToChunk {
  id: string;
  size: number;
  open(): ByteStream;
}

export interface ChunkingOptions {
  /** Scratch space for one draft at a time. */
  folder: string;
  /** The draft's files are deleted when this returns. */
  store(draft: SegmentDraft): Promise<void>;
  /** How many bytes of all the blobs have been cut. */
  onProgress?(bytes: number, total: number): void;
}

/** Stores blobs as chunks and recipes, skipping those that the reader's `chunks` segments already hold. */
export async function storeAsChunks(
  reader: ObjectReader,
  blobs: readonly BlobToChunk[],
  options: ChunkingOptions,
): Promise<LargeBlob[]> {
  const drafts = new ChunkDrafts(reader, options);
  const total = blobs.reduce((sum, { size }) => sum + size, 0);
  const stored: LargeBlob[] = [];
  let done = 0;
  try {
    for (const { id, size, open } of blobs) {
      const hash = objectHash(reader.source.format, "blob", size);
      const chunks: Chunk[] = [];
      for await (const body of cutByContent(open())) {
        hash.update(body);
        chunks.push({ id: await drafts.add(body), size: body.length });
        done += body.length;
        options.onProgress?.(done, total);
      }
      if (hash.digest("hex") !== id) {
        throw new TrunksError("damaged", `the local copy of the large file ${id} does not match its id. Try: git fsck`);
      }
      stored.push({ id, size, recipe: await drafts.add(formatRecipe(chunks)) });
    }
    await drafts.flush();
  } finally {
    await drafts.discard();
  }
  return stored;
}

class ChunkDrafts {
  private readonly added = new Set<string>();
  private pack?: PackFile;

  constructor(
    private readonly reader: ObjectReader,
    private readonly options: ChunkingOptions,
  ) {}

  /** Returns the chunk's id. */
  async add(body: Buffer): Promise<string> {
    const { catalog, source } = this.reader;
    const id = objectId(source.format, { type: "blob", body });
    if (this.added.has(id)) return id;
    this.added.add(id);
    const held = await catalog.withRecovery(() => catalog.find([id], catalog.segments("chunks")));
    if (held.size > 0) return id;
    if (this.pack && this.pack.spool.size + body.length > DRAFT_BYTES) await this.flush();
    this.pack ??= await PackFile.create(source.format, this.options.folder);
    await this.pack.add(id, formatEntry({ type: "blob", body }));
    return id;
  }

  async flush(): Promise<void> {
    if (this.pack === undefined) return;
    const index = await this.pack.finish();
    await this.options.store({ kind: "chunks", pack: this.pack.spool.path, index, tips: [], roots: [], bases: [] });
    await this.discard();
  }

  async discard(): Promise<void> {
    await this.pack?.spool.remove();
    this.pack = undefined;
  }
}

export function readRecipe(reader: ObjectReader, blob: LargeBlob): Promise<readonly Chunk[]> {
  return recipeOf(reader.catalog, blob);
}

export interface SimilarBlob {
  blob: LargeBlob;
  open(): ByteStream;
}

/** A pack of only this blob. Chunks shared with `similar` are copied from it through a scratch file in `folder`. */
export async function* largeBlobPack(
  reader: ObjectReader,
  blob: LargeBlob,
  { similar, folder }: { similar?: SimilarBlob; folder: string },
): ByteStream {
  const { format } = reader.source;
  const spool = similar && (await Spool.createUnnamed(folder));
  try {
    const shared = similar && spool && (await spoolShared(reader, blob, similar, spool));
    const chunks = wholeLargeBlob(reader.catalog, blob, async ({ id, size }) => {
      const position = shared?.get(id);
      const body = position === undefined ? undefined : await spool?.read(position, size);
      return body && objectId(format, { type: "blob", body }) === id ? body : undefined;
    });
    const writer = new PackWriter(format, 1);
    yield writer.header;
    for await (const piece of largeEntry(blob.size, chunks)) yield writer.addPiece(piece);
    yield writer.trailer();
  } finally {
    await spool?.remove();
  }
}

/** Copies the shared chunks to the spool, and gives the position of each. */
async function spoolShared(
  reader: ObjectReader,
  blob: LargeBlob,
  similar: SimilarBlob,
  spool: Spool,
): Promise<Map<string, number>> {
  const wanted = new Set((await readRecipe(reader, blob)).map(({ id }) => id));
  const positions = new Map<string, number>();
  try {
    const recipe = await readRecipe(reader, similar.blob);
    const last = recipe.findLastIndex(({ id }) => wanted.has(id));
    if (last < 0) return positions;
    let at = 0;
    for await (const body of cutByContent(similar.open())) {
      const id = recipe[at]?.id ?? "";
      if (wanted.delete(id)) {
        positions.set(id, spool.size);
        await spool.append(body);
      }
      if (at++ === last) break;
    }
  } catch {
    // This is only a shortcut. Each chunk is verified when it is read back, and downloaded if it is not right.
  }
  return positions;
}
