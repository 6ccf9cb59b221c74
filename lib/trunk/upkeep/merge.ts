import { mapConcurrently } from "../../concurrently.ts";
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
import { isMergeDue, MERGE_EVERY, type MergePlan, mergeable, mergedOutline, planMerges } from "./merge-plan.ts";
import { GRACE_MS, sweep } from "./sweep.ts";
import { isLargePush, refreshTipPack } from "./tip-pack.ts";

export interface MergeRequest extends MergePlan {
  state: TrunkState;
  /** Scratch space, where the drafts' files may be. */
  folder: string;
}

/** Gives one draft with every object of the inputs, or two that have them all between them. */
export type Merger = (source: ObjectSource, request: MergeRequest) => Promise<SegmentDraft[]>;

const SWEEP_LIMIT = 64;

/** The merges that are running or waiting, by the repo's URL. A process has one `World`, and so has a simulated one. */
const mergeQueues = new WeakMap<World, Map<string, { mutex: Mutex; length: number }>>();

/**
 * Merges small segments after a push, and then renews the tip pack, as a large push does too. The push is committed, so
 * a failure is ignored and a later push tries again.
 */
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
        const [state, reader] = [trunk.state, trunk.reader()];
        const candidates = candidatesIn(state);
        if (candidates.length < MERGE_EVERY) return;
        for (const { inputs, wanted } of await planMerges(state, candidates, (ids, one) => reader.has(ids, [one]))) {
          await merge(writer, state, inputs, kind === "objects" ? merger : joinWithoutGit, wanted);
        }
        if (kind === "objects") await refreshTipPack(trunk);
      });
    } catch (error) {
      if (process.env.TRUNKS_TRACE) console.error(`trunks: merging segments failed: ${messageOf(error)}`);
    }
  }
  if (isLargePush(added)) await refreshTipPack(trunk);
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

/** Swaps live segments of one kind for what the merger makes of them, unless any of them has gone meanwhile. */
export async function merge(
  writer: Writer,
  planned: TrunkState,
  inputs: readonly Segment[],
  merger: Merger,
  wanted: MergePlan["wanted"] = [],
): Promise<void> {
  const { trunk } = writer;
  const source = { ...trunk.source(planned), reload: undefined };
  const segments = await withScratch(async (folder) => {
    const drafts = await merger(source, { state: planned, inputs, wanted, folder });
    return mapConcurrently(drafts, 2, (draft) => writer.store(draft));
  });
  // The local clock is used only to skip pointless requests. The store's clock decides what is deleted.
  const mayBeDue = [...trunk.state.retired.values()].some((time) => trunk.storage.world.now() - time >= GRACE_MS);
  const swept = mayBeDue ? await sweep(writer, GRACE_MS, { limit: SWEEP_LIMIT }) : [];
  const dropped = inputs.map(({ id }) => id);
  const appended = await writer.commit((state): Transaction[] => {
    const free = new Set(mergeable(state, kindOf(inputs), trunk.storage.world.now()).map(({ id }) => id));
    if (state.epoch !== planned.epoch || !dropped.every((id) => free.has(id))) return [];
    const forget: Transaction[] = swept.length > 0 ? [{ type: "forget", segments: swept }] : [];
    // A `merge` adds one segment, in the place of the first that it drops. So a second one takes the last input's place.
    const cut = dropped.length - (segments.length - 1);
    const merges = segments.map((segment, index): Transaction => {
      return {
        type: "merge",
        epoch: planned.epoch,
        dropped: index === 0 ? dropped.slice(0, cut) : dropped.slice(cut),
        segment,
      };
    });
    return [...merges, ...forget];
  });
  if (!appended) await Promise.all(segments.map(({ id }) => writer.erase(id)));
}

/** It never splits, since that takes a walk of every tree. */
export const joinWithoutGit: Merger = async (source, { state, inputs, folder }) => {
  const { joinSegments } = await import("../../objects/merge.ts");
  const bases = inputs.flatMap((input) => input.bases);
  const [{ pack, index, parents }, inside] = await Promise.all([
    joinSegments(source, inputs, { folder }),
    new ObjectReader(source).has(bases, inputs),
  ]);
  return [{ kind: kindOf(inputs), pack, index, ...mergedOutline(state, inputs, { inside, parents }) }];
};

function kindOf(inputs: readonly Segment[]): Segment["kind"] {
  return inputs[0]?.kind ?? "objects";
}
