import { TrunksError } from "../errors.ts";
import type { ByteRange } from "../store/store.ts";
import type { Catalog } from "./catalog.ts";
import { objectHash, objectId } from "./object.ts";
import type { LargeBlob } from "./segment.ts";
import { visitObjects } from "./visit.ts";

export interface Chunk {
  id: string;
  size: number;
}

/** Returns a chunk from a local source, if there is one. The function must verify the chunk itself. */
export type LocalChunkSource = (chunk: Chunk) => Promise<Buffer | undefined>;

const GROUP_BYTES = 4 * 1024 * 1024;
const GROUPS_AHEAD = 2;

export function formatRecipe(chunks: readonly Chunk[]): Buffer {
  return Buffer.from(chunks.map(({ id, size }) => `${id} ${size}\n`).join(""));
}

/** Each reader's last recipe: a mount reads one file by many ranges in a row. */
const lastRecipes = new WeakMap<Catalog, { blob: LargeBlob; chunks: readonly Chunk[] }>();

export async function recipeOf(catalog: Catalog, blob: LargeBlob): Promise<readonly Chunk[]> {
  const last = lastRecipes.get(catalog);
  if (last?.blob === blob) return last.chunks;
  const text = (await readChunks(catalog, [blob.recipe])).get(blob.recipe)?.toString("latin1") ?? "";
  const lines = text.matchAll(/([0-9a-f]{40,64}) (\d{1,9})\n/gy);
  const chunks = Array.from(lines, ([, id = "", size]) => ({ id, size: Number(size) }));
  const size = chunks.reduce((sum, chunk) => sum + chunk.size, 0);
  if (size !== blob.size || formatRecipe(chunks).length !== text.length) throw damagedBlob(catalog, blob);
  lastRecipes.set(catalog, { blob, chunks });
  return chunks;
}

/** The chunks that a range touches are kept in the cache, since a mount reads the same ones again and again. */
export async function* streamLargeBlob(catalog: Catalog, blob: LargeBlob, range: ByteRange): AsyncGenerator<Buffer> {
  const { start, end = blob.size } = range;
  if (start === 0 && end >= blob.size) return yield* wholeLargeBlob(catalog, blob);
  const { cache, format } = catalog.source;
  const idOf = (body: Buffer): string => objectId(format, { type: "blob", body });
  let position = 0;
  for (const chunk of await recipeOf(catalog, blob)) {
    if (position < end && position + chunk.size > start && start < end) {
      const cached = await cache?.get(chunk.id, idOf);
      const body = cached ?? (await readChunks(catalog, [chunk.id])).get(chunk.id);
      if (body?.length !== chunk.size) throw damagedBlob(catalog, blob);
      if (!cached) await cache?.put(body, chunk.id);
      yield body.subarray(Math.max(start - position, 0), end - position);
    }
    position += chunk.size;
  }
}

/** Streams the blob chunk by chunk. The last chunk is yielded only after the blob's id has been verified. */
export async function* wholeLargeBlob(
  catalog: Catalog,
  blob: LargeBlob,
  nearby?: LocalChunkSource,
): AsyncGenerator<Buffer> {
  const groups = groupsOf(await recipeOf(catalog, blob));
  const hash = objectHash(catalog.source.format, "blob", blob.size);
  const reading: Promise<Buffer[]>[] = [];
  let position = 0;
  while (groups.length + reading.length > 0) {
    for (const group of groups.splice(0, GROUPS_AHEAD + 1 - reading.length)) {
      const bodies = readGroup(catalog, blob, group, nearby);
      bodies.catch(() => {});
      reading.push(bodies);
    }
    for (const body of (await reading.shift()) ?? []) {
      hash.update(body);
      position += body.length;
      if (position === blob.size && hash.copy().digest("hex") !== blob.id) throw damagedBlob(catalog, blob);
      yield body;
    }
  }
}

function groupsOf(chunks: readonly Chunk[]): Chunk[][] {
  const groups: Chunk[][] = [];
  let bytes = GROUP_BYTES;
  for (const chunk of chunks) {
    if (bytes >= GROUP_BYTES) {
      groups.push([]);
      bytes = 0;
    }
    groups.at(-1)?.push(chunk);
    bytes += chunk.size;
  }
  return groups;
}

async function readGroup(
  catalog: Catalog,
  blob: LargeBlob,
  group: Chunk[],
  nearby?: LocalChunkSource,
): Promise<Buffer[]> {
  const near = await Promise.all(group.map((chunk) => nearby?.(chunk)));
  const missing = group.filter((_, at) => near[at] === undefined).map(({ id }) => id);
  const far = await readChunks(catalog, missing);
  return group.map(({ id, size }, at) => {
    const body = near[at] ?? far.get(id);
    if (body?.length !== size) throw damagedBlob(catalog, blob);
    return body;
  });
}

async function readChunks(catalog: Catalog, ids: readonly string[]): Promise<Map<string, Buffer>> {
  const bodies = new Map<string, Buffer>();
  const chunks = visitObjects(catalog, ids, {
    kind: "chunks",
    need: "objects",
    take: async ({ id, segment, offset }) => ({ id, ...(await segment.pack.object(id, offset)) }),
  });
  for await (const { id, body } of chunks) bodies.set(id, body);
  return bodies;
}

function damagedBlob({ source }: Catalog, { id }: LargeBlob): TrunksError {
  const message = `the chunks of the large file ${id} in ${source.store.url} do not add up to it. Try: trunks check --repair`;
  return new TrunksError("damaged", message, { data: { object: id } });
}
