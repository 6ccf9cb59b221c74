import { readFile } from "node:fs/promises";
import { SNAPSHOT_KEY, writeSnapshot } from "../../journal/snapshot.ts";
import { PackIndex } from "../../objects/pack-index.ts";
import { ObjectReader, type ObjectSource } from "../../objects/reader.ts";
import { type Segment, segmentKey } from "../../objects/segment.ts";
import { bytesOf } from "../../objects/segment-bytes.ts";
import { withScratch } from "../../scratch.ts";
import { storeTime } from "../../store/clock.ts";
import type { Store } from "../../store/store.ts";
import { trunkMachine } from "../machine.ts";
import { MirrorCopy } from "../mirrors/copy.ts";
import { isOutOfSpace, releaseReserve } from "../reserve.ts";
import type { TrunkRepo } from "../trunk.ts";
import { Writer } from "../writer.ts";
import { type CollectOptions, type Repacker, storedSegments } from "./collect.ts";
import { chunksOf } from "./collect-chunks.ts";
import { retainedRoots } from "./retention.ts";
import { sweep } from "./sweep.ts";

/**
 * Frees space in a store that has no room for a repacked copy of the repo. It deletes retired segments, orphans, and
 * live segments that hold nothing to keep, all at the cost of one journal entry. Gives how many segments went.
 */
export async function makeRoom(trunk: TrunkRepo, options: CollectOptions & { graceMs: number }): Promise<number> {
  await trunk.require();
  await releaseReserves(trunk);
  const writer = await Writer.open(trunk);
  await Promise.all(writer.stores.map((store) => dropAbandonedUploads(store, trunk.storage.world.id())));
  const sweepNow = async (): Promise<string[]> =>
    sweep(writer, options.graceMs, {
      now: options.graceMs > 0 ? await storeTime(trunk.storage.reposStore) : undefined,
    });
  const deleted = new Set(await sweepNow());
  try {
    await retireUnused(writer, options);
  } catch (error) {
    if (!isOutOfSpace(error)) throw error;
    // There was no reserve to free. Snapshots only speed up reading, so delete them for now and write them again after.
    await Promise.all(writer.stores.map((store) => store.delete(SNAPSHOT_KEY)));
    await retireUnused(writer, options);
    for (const id of await sweepNow()) deleted.add(id);
    await Promise.all(writer.stores.map((store) => writeSnapshot(store, trunkMachine, trunk.journal.head)));
  }
  for (const id of await sweepNow()) deleted.add(id);
  return deleted.size;
}

/** A store that is a folder removes the files of killed uploads when a key beside them is deleted. */
async function dropAbandonedUploads(store: Store, unusedId: string): Promise<void> {
  await store.write(segmentKey(unusedId), new Uint8Array()).catch(() => {});
  await store.delete(segmentKey(unusedId));
}

/** Frees the reserve of the primary and of each mirror, since any of them may be the one that is full. */
async function releaseReserves(trunk: TrunkRepo): Promise<void> {
  const { storage, state } = trunk;
  await releaseReserve(storage.reposStore);
  for (const mirror of state.mirrors) {
    const holdsTrunk = (await (await MirrorCopy.open(trunk, mirror)).position()) >= 0;
    if (holdsTrunk) await releaseReserve(await storage.mirrorReposStore(mirror));
  }
}

/** Appends a `collect` that adds no segment. Does nothing if another writer gets in first: the store has room then. */
async function retireUnused(writer: Writer, { repack, retentionDays }: CollectOptions): Promise<void> {
  const { trunk } = writer;
  const { number, state: planned } = trunk.journal.head;
  const days = retentionDays ?? planned.retentionDays;
  const retained = await retainedRoots(trunk, number, days, days > 0 ? await storeTime(trunk.storage.reposStore) : 0);
  const source = { ...trunk.source(planned), reload: undefined };
  const tips = [...planned.refs.values()].map(({ id }) => id);
  const used = await usedSegments(source, repack, { required: tips, retained });

  const live = new Set(planned.segments.map(({ id }) => id));
  const dropped = planned.segments.filter((segment) => !used.segments.includes(segment)).map(({ id }) => id);
  const orphans = (await storedSegments(writer.stores)).filter((id) => !live.has(id) && !planned.retired.has(id));
  const droppedLarge = [...planned.large.keys()].filter((id) => !used.large.has(id));
  if (dropped.length + orphans.length === 0) return;
  await writer.commit(() =>
    trunk.journal.head.number === number
      ? [{ type: "collect", epoch: planned.epoch, dropped, orphans, droppedLarge, segments: [] }]
      : [],
  );
}

/**
 * The segments and large blobs that must stay. A segment stays whole, and whatever a live segment refers to must be
 * stored too. So the search goes on from the tips and bases of those that stay, until it finds no more.
 */
async function usedSegments(
  source: ObjectSource,
  repack: Repacker,
  roots: { required: readonly string[]; retained: readonly string[] },
): Promise<{ segments: Segment[]; large: ReadonlySet<string> }> {
  const reader = new ObjectReader(source);
  const required = new Set(roots.required);
  for (;;) {
    const layers = [
      { roots: [...required], required: true },
      { roots: roots.retained, required: false },
    ];
    const { objects, large } = await withScratch(async (folder) => {
      const { drafts, large } = await repack(source, layers, folder);
      const objects = new Set<string>();
      for (const { index } of drafts) {
        const bytes = typeof index === "string" ? await readFile(index) : Buffer.from(index);
        for (const id of new PackIndex(bytes, source.format).ids()) objects.add(id);
      }
      return { objects, large };
    });
    const unplaced = { objects, chunks: await chunksOf(reader, large) };
    const segments: Segment[] = [];
    // Smallest first, so that a large segment does not stay for an object that a small one holds too.
    for (const segment of source.segments.toSorted((one, other) => bytesOf(one) - bytesOf(other))) {
      const placed = (await reader.idsIn(segment)).filter((id) => unplaced[segment.kind].delete(id));
      if (placed.length > 0) segments.push(segment);
    }
    const count = required.size;
    for (const { tips, bases } of segments) for (const id of [...tips, ...bases]) required.add(id);
    if (required.size === count) return { segments, large };
  }
}
