import { TrunksError } from "../../errors.ts";
import { isBranchOrTag } from "../../git/ref-name.ts";
import { isHidden } from "../../objects/repo-view.ts";
import type { Segment, SegmentDraft } from "../../objects/segment.ts";
import { bytesOf } from "../../objects/segment-bytes.ts";
import type { ObjectSource } from "../../objects/source.ts";
import { withScratch } from "../../scratch.ts";
import { listKeys } from "../../store/operations.ts";
import type { Store } from "../../store/store.ts";
import { isOutOfSpace } from "../reserve.ts";
import { retryIfSegmentGone } from "../segment-gone.ts";
import type { TrunkState } from "../state.ts";
import type { TrunkRepo } from "../trunk.ts";
import { Writer } from "../writer.ts";
import { collectChunks } from "./collect-chunks.ts";
import { ConcurrentPushes } from "./concurrent-pushes.ts";
import { retainedRoots } from "./retention.ts";
import { GRACE_MS, sweep } from "./sweep.ts";

/** Roots whose objects go into one segment. One that is not `required` may have been collected before. */
export interface PackLayer {
  roots: readonly string[];
  required: boolean;
}

/**
 * Packs what each layer's roots lead to and no earlier layer's do, and says which large blobs all that refers to.
 * Its files may be in `folder`.
 */
export type Repacker = (
  source: ObjectSource,
  layers: readonly PackLayer[],
  folder: string,
) => Promise<{ drafts: SegmentDraft[]; large: ReadonlySet<string> }>;

export interface CollectOptions {
  repack: Repacker;
  /** Default: the repo's setting. */
  retentionDays?: number;
  /** How long what is dropped stays in storage, for clones that are reading it. Default: an hour. */
  graceMs?: number;
}

export interface CollectResult {
  before: { segments: number; bytes: number };
  after: { segments: number; bytes: number };
  /** Segments deleted from storage now, and those that wait for their grace period to end. */
  deleted: number;
  waiting: number;
}

const MAX_STARTS = 10;

/** Repacks a trunk and drops what no ref has held within the retention period. Others may push and clone meanwhile. */
export async function collectGarbage(trunk: TrunkRepo, options: CollectOptions): Promise<CollectResult> {
  const before = sizeOfSegments(await trunk.require());
  const writer = await Writer.open(trunk);
  const [behind] = writer.leftBehind;
  if (behind) {
    throw new TrunksError(
      "rejected",
      `cleaning would leave the mirror "${behind.name}" behind. Use a storage profile, not a URL.`,
    );
  }
  for (let starts = 1; !(await retryIfSegmentGone(trunk, () => tryCollect(writer, options))); starts++) {
    if (starts === MAX_STARTS) {
      throw new TrunksError(
        "conflict",
        `others changed what was being collected, ${MAX_STARTS} times. Try again later.`,
      );
    }
  }
  const swept = await sweep(writer, options.graceMs ?? GRACE_MS);
  if (swept.length > 0) await writer.commit(() => [{ type: "forget", segments: swept }]);
  return { before, after: sizeOfSegments(trunk.state), deleted: swept.length, waiting: trunk.state.retired.size };
}

/** Repacks and commits once. Returns false if a concurrent change means that it must start again. */
async function tryCollect(writer: Writer, { repack, retentionDays }: CollectOptions): Promise<boolean> {
  const { trunk } = writer;
  const start = await writer.commit(() => [{ type: "hold" }]);
  if (!start) return false;
  const { state: planned, entry } = start;
  const source = { ...trunk.source(planned), reload: undefined };
  const retained = await retainedRoots(trunk, entry.number, retentionDays ?? planned.retentionDays);
  const layers = [...refLayers(planned), { roots: retained, required: false }];

  const segments: Segment[] = [];
  const kept = await withScratch(async (folder) => {
    const store = async (draft: SegmentDraft): Promise<void> => void segments.push(await writer.store(draft));
    const { drafts, large } = await repack(source, layers, folder);
    for (const draft of drafts) await store(draft);
    return { large, chunks: await collectChunks(source, large, { folder, store }) };
  }).catch(async (error: unknown) => {
    // No entry names these yet, and they may take up the last of the room.
    if (isOutOfSpace(error)) await Promise.allSettled(segments.map(({ id }) => writer.erase(id)));
    throw error;
  });
  const dropped = [...planned.segments.filter(({ kind }) => kind === "objects"), ...kept.chunks.dropped].map(
    ({ id }) => id,
  );
  const droppedLarge = [...planned.large.keys()].filter((id) => !kept.large.has(id));
  const deadChunks = kept.chunks.dead;
  const pushes = new ConcurrentPushes(trunk, { since: start, segments, droppedLarge, deadChunks });
  const stored = await storedSegments(writer.stores);

  const appended = await writer.commit(async (state) => {
    const live = new Set(state.segments.map(({ id }) => id));
    if (state.epoch !== planned.epoch || !dropped.every((id) => live.has(id))) return [];
    if (!(await pushes.areSafe())) return [];
    // An orphan may belong to a push in progress. The new epoch makes that push start again and upload under a new id.
    const orphans = stored.filter(
      (id) => !live.has(id) && !state.retired.has(id) && !segments.some((own) => own.id === id),
    );
    return [{ type: "collect", epoch: planned.epoch, dropped, orphans, droppedLarge, segments }];
  });
  if (appended) return true;
  await Promise.allSettled(segments.map(({ id }) => writer.erase(id)));
  return false;
}

/** Keeps apart what a plain clone asks for, what only a mirror clone adds (such as `refs/pull/`), and what is hidden. */
function refLayers({ refs }: TrunkState): PackLayer[] {
  const [cloned, advertised, hidden] = [new Set<string>(), new Set<string>(), new Set<string>()];
  for (const [name, { id }] of refs) (isBranchOrTag(name) ? cloned : isHidden(name) ? hidden : advertised).add(id);
  return [cloned, advertised, hidden]
    .filter(({ size }) => size > 0)
    .map((ids) => ({ roots: [...ids], required: true }));
}

/** The ids of the segments in any of these stores, live or not. */
export async function storedSegments(stores: readonly Store[]): Promise<string[]> {
  const ids = new Set<string>();
  for (const store of stores) {
    for await (const { key } of listKeys(store, "segments/")) {
      const id = /^segments\/([0-9a-f]{32})$/.exec(key)?.[1];
      if (id) ids.add(id);
    }
  }
  return [...ids];
}

export function sizeOfSegments({ segments }: TrunkState): CollectResult["before"] {
  return { segments: segments.length, bytes: segments.reduce((sum, segment) => sum + bytesOf(segment), 0) };
}
