import { messageOf } from "../../errors.ts";
import { createMutex, type Mutex } from "../../mutex.ts";
import { ObjectReader, type ObjectSource } from "../../objects/reader.ts";
import type { Segment, SegmentDraft } from "../../objects/segment.ts";
import { withScratch } from "../../scratch.ts";
import type { World } from "../../world.ts";
import type { TrunkState } from "../state.ts";
import type { Transaction } from "../transaction.ts";
import type { TrunkRepo } from "../trunk.ts";
import type { Writer } from "../writer.ts";
import { chooseMerge, isMergeDue, MERGE_EVERY, mergeable, mergedOutline } from "./merge-plan.ts";
import { GRACE_MS, sweep } from "./sweep.ts";

export interface Merged extends Pick<SegmentDraft, "pack" | "index"> {
  /** Those of the inputs' bases that the new pack holds. */
  inside: ReadonlySet<string>;
}

/** Makes one pack of every object in some segments. Its files may be in `folder`. */
export type Merger = (source: ObjectSource, inputs: readonly Segment[], folder: string) => Promise<Merged>;

const SWEEP_LIMIT = 64;

/** The merges that are running or waiting, by the repo's URL. A process has one `World`, and so has a simulated one. */
const mergeQueues = new WeakMap<World, Map<string, { mutex: Mutex; length: number }>>();

/** Merges small segments after a push. The push is committed, so a failure is ignored and a later push tries again. */
export async function mergeIfDue(
  writer: Writer,
  pushed: TrunkState,
  added: readonly Segment[],
  merger: Merger = joinWithoutGit,
): Promise<void> {
  const { trunk } = writer;
  const { storage } = trunk;
  if (storage.mirrors.viaRunner || writer.leftBehind.length > 0) return;
  for (const kind of ["objects", "chunks"] as const) {
    const candidatesIn = (state: TrunkState): Segment[] => mergeable(state, kind, storage.world.now());
    if (!isMergeDue(candidatesIn(pushed), added)) continue;
    try {
      await afterOtherMerges(trunk, async (hasWaited) => {
        // The merge before this one may have gone through another `TrunkRepo`, and have left nothing to do.
        if (hasWaited && candidatesIn(trunk.state).length >= MERGE_EVERY) await trunk.refresh();
        const candidates = candidatesIn(trunk.state);
        if (candidates.length < MERGE_EVERY) return;
        await merge(writer, trunk.state, chooseMerge(candidates), kind === "objects" ? merger : joinWithoutGit);
      });
    } catch (error) {
      if (process.env.TRUNKS_TRACE) console.error(`trunks: merging segments failed: ${messageOf(error)}`);
    }
  }
}

/** Merges of one repo that run at the same time take the same segments, so all but one would be thrown away. */
async function afterOtherMerges(
  { storage, store }: TrunkRepo,
  work: (hasWaited: boolean) => Promise<void>,
): Promise<void> {
  const queues = mergeQueues.get(storage.world) ?? new Map<string, { mutex: Mutex; length: number }>();
  const queue = queues.get(store.url) ?? { mutex: createMutex(), length: 0 };
  mergeQueues.set(storage.world, queues.set(store.url, queue));
  const hasWaited = queue.length++ > 0;
  try {
    await queue.mutex(() => work(hasWaited));
  } finally {
    if (--queue.length === 0) queues.delete(store.url);
  }
}

/** Swaps live segments of one kind for a single one, unless any of them has gone meanwhile. */
export async function merge(
  writer: Writer,
  planned: TrunkState,
  inputs: readonly Segment[],
  merger: Merger,
): Promise<void> {
  const { trunk } = writer;
  const source = { ...trunk.source(planned), reload: undefined };
  const segment = await withScratch(async (folder) => {
    const { pack, index, inside } = await merger(source, inputs, folder);
    return writer.store({ kind: inputs[0]?.kind ?? "objects", pack, index, ...mergedOutline(planned, inputs, inside) });
  });
  // The local clock is used only to skip pointless requests. The store's clock decides what is deleted.
  const mayBeDue = [...trunk.state.retired.values()].some((time) => trunk.storage.world.now() - time >= GRACE_MS);
  const swept = mayBeDue ? await sweep(writer, GRACE_MS, { limit: SWEEP_LIMIT }) : [];
  const dropped = inputs.map(({ id }) => id);
  const appended = await writer.commit((state): Transaction[] => {
    const free = new Set(mergeable(state, segment.kind, trunk.storage.world.now()).map(({ id }) => id));
    if (state.epoch !== planned.epoch || !dropped.every((id) => free.has(id))) return [];
    const forget: Transaction[] = swept.length > 0 ? [{ type: "forget", segments: swept }] : [];
    return [{ type: "merge", epoch: planned.epoch, dropped, segment }, ...forget];
  });
  if (!appended) await writer.erase(segment.id);
}

export const joinWithoutGit: Merger = async (source, inputs, folder) => {
  const { joinSegments } = await import("../../objects/merge.ts");
  const bases = inputs.flatMap((input) => input.bases);
  const [joined, inside] = await Promise.all([
    joinSegments(source, inputs, { folder }),
    new ObjectReader(source).has(bases, inputs),
  ]);
  return { ...joined, inside };
};
