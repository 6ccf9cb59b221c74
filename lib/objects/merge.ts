import { allSettled, mapConcurrently } from "../concurrently.ts";
import { hasCode } from "../errors.ts";
import { collect } from "../store/body.ts";
import { parseCommit } from "./commit.ts";
import { readPart } from "./download.ts";
import type { ObjectType } from "./object.ts";
import { ReadBudget } from "./open-segment.ts";
import { PackReader } from "./pack-reader.ts";
import { coalescePieces, copyEntry } from "./pack-stream.ts";
import { PackWriter } from "./pack-writer.ts";
import { type Extent, RangeReader } from "./ranges.ts";
import type { Part, Segment } from "./segment.ts";
import { SegmentIndex } from "./segment-index.ts";
import { type ObjectSource, segmentDamaged } from "./source.ts";
import { Spool } from "./spool.ts";

const IN_MEMORY_BYTES = 8 * 1024 * 1024;

export interface JoinOptions {
  /** Scratch space, untouched when the segments are small. The new pack may be a file there, for the caller to delete. */
  folder: string;
  /** The objects to keep, if not all. For `chunks` segments only, where no object refers to another. */
  keep?: ReadonlySet<string>;
}

interface DownloadedSegment {
  segment: Segment;
  pack: PackReader;
  index: SegmentIndex;
}

interface Entry {
  copy: DownloadedSegment;
  id: string;
  offset: number;
}

/**
 * One pack from several, given oldest first. Deltas are kept, duplicates dropped and all objects verified. As in Git's
 * own packs, commits come first, then trees, then blobs, each newest first, so that a walk reads few ranges. It
 * also gives the parents of those commits.
 */
export async function joinSegments(
  source: ObjectSource,
  segments: readonly Segment[],
  { folder, keep }: JoinOptions,
): Promise<{ pack: Part; index: Part; parents: Set<string> }> {
  const isSmall = segments.reduce((sum, { pack }) => sum + pack.bytes, 0) <= IN_MEMORY_BYTES;
  const input = isSmall ? undefined : await Spool.createUnnamed(folder);
  try {
    const copies = await download(source, segments.toReversed(), input);
    const { entries, parents } = await verifiedEntries(source, copies, keep);
    const writer = new PackWriter(source.format, entries.length);
    const pieces = coalescePieces(packPieces(entries, writer));
    const pack = isSmall ? await collect(pieces) : await writeToSpool(pieces, folder);
    return { pack, index: writer.index(), parents };
  } finally {
    await input?.remove();
  }
}

function download(
  source: ObjectSource,
  segments: readonly Segment[],
  spool: Spool | undefined,
): Promise<DownloadedSegment[]> {
  const { format } = source;
  const { spans, objects } = new ReadBudget();
  return mapConcurrently(segments, 16, async (segment) => {
    const [indexBytes, read] = await allSettled([
      collect(readPart(source, segment, "index")),
      downloadPack(source, segment, spool),
    ]);
    const whole = async (): Promise<Buffer> => indexBytes;
    const slice = async ({ start, end }: Extent): Promise<Buffer> => indexBytes.subarray(start, end);
    const index = new SegmentIndex({ size: indexBytes.length, cached: whole, download: whole, slice }, format);
    const size = segment.pack.bytes;
    const ranges = new RangeReader(size, read, spans);
    return { segment, index, pack: new PackReader({ size, format, ranges, index, objects }) };
  });
}

/** Downloads the pack to the spool or to memory, and returns a function that reads ranges of it. */
async function downloadPack(
  source: ObjectSource,
  segment: Segment,
  spool: Spool | undefined,
): Promise<(extent: Extent) => Promise<Buffer>> {
  if (spool === undefined) {
    const pack = await collect(readPart(source, segment, "pack"));
    return async ({ start, end }) => pack.subarray(start, end);
  }
  const origin = spool.reserve(segment.pack.bytes);
  let position = origin;
  for await (const piece of readPart(source, segment, "pack")) {
    await spool.writeAt(position, piece);
    position += piece.length;
  }
  return ({ start, end }) => spool.read(origin + start, end - start);
}

async function verifiedEntries(
  source: ObjectSource,
  copies: DownloadedSegment[],
  keep?: ReadonlySet<string>,
): Promise<{ entries: Entry[]; parents: Set<string> }> {
  const byType: Record<ObjectType, Entry[]> = { commit: [], tag: [], tree: [], blob: [] };
  const seen = new Set<string>();
  const parents = new Set<string>();
  for (const copy of copies) {
    try {
      for (const { id, offset } of (await copy.index.load()).rows()) {
        if (seen.has(id) || keep?.has(id) === false) continue;
        seen.add(id);
        const { type, body } = await copy.pack.object(id, offset);
        byType[type].push({ copy, id, offset });
        if (type === "commit") for (const parent of parseCommit(body).parents) parents.add(parent);
      }
    } catch (error) {
      throw hasCode(error, "damaged") ? segmentDamaged(source, copy.segment.id, error.message) : error;
    }
  }
  return { entries: Object.values(byType).flat(), parents };
}

async function* packPieces(entries: readonly Entry[], writer: PackWriter): AsyncGenerator<Buffer> {
  yield writer.header;
  for (const { copy, id, offset } of entries) yield await copyEntry(copy.pack, id, offset, writer);
  yield writer.trailer();
}

async function writeToSpool(pieces: AsyncIterable<Buffer>, folder: string): Promise<string> {
  const spool = await Spool.create(folder);
  try {
    for await (const piece of pieces) await spool.append(piece);
  } catch (error) {
    await spool.remove();
    throw error;
  }
  await spool.close();
  return spool.path;
}
