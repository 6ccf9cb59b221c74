import type { Catalog, ObjectLocation } from "./catalog.ts";
import type { OpenSegment } from "./open-segment.ts";
import { MERGE_GAP } from "./ranges.ts";
import type { Segment } from "./segment.ts";

const BATCH_BYTES = 2 * 1024 * 1024;
const BYTES_AHEAD = 12 * 1024 * 1024;

/** What to prefetch: entries with all their delta bases, entries with the bases outside the visit, or only headers. */
export type PrefetchMode = "objects" | "entries" | "headers";

export interface VisitOptions<Result> {
  kind: Segment["kind"];
  need: PrefetchMode;
  /** Called again for the same object if its segment was replaced meanwhile. */
  take(place: ObjectLocation): Promise<Result>;
}

interface Batch {
  segment: OpenSegment;
  places: ObjectLocation[];
  bytes: number;
  /** The offsets of all the objects to visit in this segment, across batches. */
  visited: ReadonlySet<number>;
  ready?: Promise<void>;
}

/** Calls `take` for each object in storage order, so that a base comes before its deltas. Memory use is bounded. */
export async function* visitObjects<Result>(
  catalog: Catalog,
  ids: Iterable<string>,
  { kind, need, take }: VisitOptions<Result>,
): AsyncGenerator<Result> {
  const pending = new Set(ids);
  while (pending.size > 0) {
    const { source } = catalog;
    try {
      const batches = await plan(catalog, await catalog.locate(pending, kind), kind);
      for (const [at, { segment, places }] of batches.entries()) {
        await readAhead(batches, at, need);
        for (const place of places) {
          const result = await segment.attributeDamage(() => take(place));
          pending.delete(place.id);
          yield result;
        }
      }
    } catch (error) {
      await catalog.recover(error, source);
    }
  }
}

async function plan(catalog: Catalog, places: Map<string, ObjectLocation>, kind: Segment["kind"]): Promise<Batch[]> {
  const bySegment = new Map<OpenSegment, ObjectLocation[]>();
  for (const place of places.values()) {
    const others = bySegment.get(place.segment);
    if (others) others.push(place);
    else bySegment.set(place.segment, [place]);
  }
  const ranks = new Map(catalog.segments(kind).map(({ id }, rank) => [id, rank]));
  const rankOf = ({ segment }: OpenSegment): number => ranks.get(segment.id) ?? 0;
  const groups = [...bySegment].sort(([a], [b]) => rankOf(a) - rankOf(b));
  const batches: Batch[][] = [];
  for (const [segment, found] of groups)
    batches.push(await segment.attributeDamage(async () => batchesOf(segment, found)));
  return batches.flat();
}

function batchesOf(segment: OpenSegment, places: ObjectLocation[]): Batch[] {
  const visited = new Set(places.map(({ offset }) => offset));
  const batches: Batch[] = [];
  let lastEnd: number | undefined;
  for (const place of places.sort((a, b) => a.offset - b.offset)) {
    const { start, end } = segment.pack.extent(place.offset);
    let batch = batches.at(-1);
    if (batch === undefined || batch.bytes >= BATCH_BYTES) {
      batch = { segment, places: [], bytes: 0, visited };
      batches.push(batch);
    }
    batch.places.push(place);
    // A short gap between two entries is downloaded with them, so it takes memory too.
    batch.bytes += end - start + Math.min(Math.max(start - (lastEnd ?? start), 0), MERGE_GAP);
    lastEnd = end;
  }
  return batches;
}

function readAhead(batches: readonly Batch[], current: number, need: PrefetchMode): Promise<void> | undefined {
  for (let at = current, bytes = 0, batch = batches[at]; batch && bytes < BYTES_AHEAD; batch = batches[++at]) {
    // Whatever fails here fails again when the object is taken, and is reported then.
    batch.ready ??= prefetch(batch, need).catch(() => {});
    bytes += batch.bytes;
  }
  return batches[current]?.ready;
}

async function prefetch({ segment: { pack }, places, visited }: Batch, need: PrefetchMode): Promise<void> {
  const offsets = places.map(({ offset }) => offset);
  if (need === "headers") return pack.prefetch(offsets, 1024);
  pack.prefetch(offsets);
  await pack.prefetchBases(offsets, (base) => need === "entries" && visited.has(base));
}
