import { messageOf } from "../../errors.ts";
import { ReadBudget } from "../../objects/open-segment.ts";
import { ObjectReader } from "../../objects/reader.ts";
import { type Segment, segmentKey } from "../../objects/segment.ts";
import {
  formatTipPack,
  loadTipPack,
  MAX_TIP_PACK_BYTES,
  needsTipPack,
  readTipPackHeader,
  type TipPackHeader,
  tipPackId,
} from "../../objects/tip-pack.ts";
import type { ByteStream } from "../../store/store.ts";
import type { TrunkState } from "../state.ts";
import type { TrunkRepo } from "../trunk.ts";

/** A push whose index has this size brings about 1,100 objects, as the import of a history does. */
const LARGE_PUSH_INDEX_BYTES = 32 * 1024;

/** A tip pack up to this size is rewritten whenever the default branch has moved. */
const CHEAP_BYTES = 1024 * 1024;

/** A larger one waits until the history has grown by this share of it, so that the cost follows what was pushed. */
const GROWTH_SHARE = 1 / 32;

/** Leaves room for the index within the size that readers accept. */
const MAX_PACK_BYTES = 0.8 * MAX_TIP_PACK_BYTES;

export function isLargePush(added: readonly Segment[]): boolean {
  return added.some(({ kind, index }) => kind === "objects" && index.bytes >= LARGE_PUSH_INDEX_BYTES);
}

/**
 * Brings the tip pack up to date, on the primary, which has just been written to. It is only a shortcut, so a failure
 * is ignored.
 */
export async function refreshTipPack(trunk: TrunkRepo): Promise<void> {
  const { state } = trunk;
  const commit = state.refs.get(state.defaultBranch ?? "")?.id;
  if (!commit || state.hold || !needsTipPack(state)) return;
  // No new segment may have this id, but a job on an earlier release's runner could have chosen it.
  if (state.segments.some(({ id }) => id === tipPackId(state))) return;
  try {
    const value = await buildIfStale(trunk, state, commit);
    if (value) await storeUnlessCollected(trunk, state, value);
  } catch (error) {
    if (process.env.TRUNKS_TRACE) console.error(`trunks: writing the tip pack failed: ${messageOf(error)}`);
  }
}

async function buildIfStale(trunk: TrunkRepo, state: TrunkState, commit: string): Promise<Buffer[] | undefined> {
  const historyBytes = state.segments.reduce((sum, { kind, pack }) => sum + (kind === "objects" ? pack.bytes : 0), 0);
  // A tip that is most of the repo is read from the segments about as quickly, and a copy would double the storage.
  const maxBytes = Math.min(historyBytes / 2, MAX_PACK_BYTES);
  const header = await readTipPackHeader(trunk.store, state);
  if (header && !isStale(header, { commit, historyBytes, maxBytes })) return undefined;

  // This may follow a large upload, whose memory the process still holds. Each object is read once, so small caches do.
  const budget = new ReadBudget({ spanBytes: 16 * 1024 * 1024, objectBytes: 4 * 1024 * 1024 });
  const reader = new ObjectReader({ ...trunk.source(state), reload: undefined }, budget);
  if (header?.pack.bytes) await loadTipPack(reader, state);
  const { buildTipPack } = await import("../../objects/build-tip-pack.ts");
  // The header is stored even without a pack, so that the next merge does not work out the same answer again.
  const built = await buildTipPack(reader, state, { commit, maxBytes });
  return formatTipPack({ trunk: state.id, commit, historyBytes }, built);
}

function isStale(stored: TipPackHeader, now: { commit: string; historyBytes: number; maxBytes: number }): boolean {
  const growth = Math.abs(now.historyBytes - stored.historyBytes);
  if (stored.pack.bytes === 0) return growth >= now.maxBytes / 4;
  if (stored.commit === now.commit) return false;
  return stored.pack.bytes <= CHEAP_BYTES || growth >= GROWTH_SHARE * stored.pack.bytes;
}

/**
 * A collection appends `hold` and later lists the keys to delete. If the journal shows no collection after our write,
 * any later one will list the pack. Otherwise it may have been missed, and may hold what was purged, so we delete it.
 */
async function storeUnlessCollected(trunk: TrunkRepo, planned: TrunkState, value: readonly Buffer[]): Promise<void> {
  const key = segmentKey(tipPackId(planned));
  let isCurrent = false;
  try {
    await trunk.store.write(key, async function* (): ByteStream {
      yield* value;
    });
    const { status, id, epoch, hold } = await trunk.refresh();
    isCurrent = status === "live" && id === planned.id && epoch === planned.epoch && !hold;
  } finally {
    if (!isCurrent) await trunk.store.delete(key);
  }
}
