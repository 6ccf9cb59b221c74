import { rm } from "node:fs/promises";
import { readRecipe } from "../../objects/large.ts";
import { joinSegments } from "../../objects/merge.ts";
import { ObjectReader, type ObjectSource } from "../../objects/reader.ts";
import type { Segment, SegmentDraft } from "../../objects/segment.ts";

export interface CollectedChunks {
  dropped: Segment[];
  /** The chunks and recipes that go with them. */
  dead: Set<string>;
}

/** The ids of the recipes and chunks of these large blobs. */
export async function chunksOf(reader: ObjectReader, blobs: ReadonlySet<string>): Promise<Set<string>> {
  const ids = new Set<string>();
  for (const blob of reader.source.large.values()) {
    if (!blobs.has(blob.id)) continue;
    ids.add(blob.recipe);
    for (const { id } of await readRecipe(reader, blob)) ids.add(id);
  }
  return ids;
}

/** Stores again, without the garbage, each `chunks` segment that holds anything that the `kept` large blobs do not need. */
export async function collectChunks(
  source: ObjectSource,
  kept: ReadonlySet<string>,
  { folder, store }: { folder: string; store(draft: SegmentDraft): Promise<void> },
): Promise<CollectedChunks> {
  const reader = new ObjectReader(source);
  const needed = await chunksOf(reader, kept);
  const result: CollectedChunks = { dropped: [], dead: new Set() };
  for (const segment of source.segments.filter(({ kind }) => kind === "chunks")) {
    const ids = await reader.idsIn(segment);
    const dead = ids.filter((id) => !needed.has(id));
    if (dead.length === 0) continue;
    result.dropped.push(segment);
    for (const id of dead) result.dead.add(id);
    if (dead.length === ids.length) continue;
    const { pack, index } = await joinSegments(source, [segment], { folder, keep: needed });
    await store({ kind: "chunks", pack, index, tips: [], roots: [], bases: [] });
    if (typeof pack === "string") await rm(pack);
  }
  return result;
}
