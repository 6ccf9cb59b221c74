import { BRANCHES, TAGS } from "../../git/ref-name.ts";
import type { Catalog } from "../catalog.ts";
import type { ObjectReader } from "../reader.ts";
import type { RepoView } from "../repo-view.ts";
import { bytesOf } from "../segment-bytes.ts";
import { loadTipPack, needsTipPack, TIP_PACK_COMMITS } from "../tip-pack.ts";
import type { FetchRequest } from "./fetch-request.ts";
import { NO_FILTER } from "./filter.ts";

/** The indexes of this many of the newest segments are read along with the tip pack, if they are no larger than this. */
const RECENT_SEGMENTS = 20;
const RECENT_INDEX_BYTES = 16 * 1024;

/** So are their packs, up to this much in all. The older ones mostly hold versions of files that were replaced since. */
const RECENT_PACK_BYTES = 128 * 1024;

/**
 * For a receiver that has nothing yet, loads the tip pack and what was pushed since in one round of requests. The reader
 * then finds most objects in memory, and reads the rest from the segments as usual. So a failure here only costs time.
 */
export async function prepareShallowClone(
  state: RepoView,
  reader: ObjectReader,
  wants: readonly string[],
): Promise<void> {
  if (!needsTipPack(state) || wantsOnlyOldTags(state, wants)) return;
  const { catalog } = reader;
  if (await isHistoryCached(catalog)) return;
  await Promise.allSettled([loadTipPack(reader, state), ...loadRecentSegments(catalog)]);
}

/** A client that has commits already, or that filters, needs only a small part of the tip pack. */
export function isNewShallowClone({ deepening, haves, shallow, filter }: FetchRequest): boolean {
  const isShallow = deepening?.by === "depth" && deepening.depth <= TIP_PACK_COMMITS;
  return isShallow && haves.length === 0 && shallow.length === 0 && filter === NO_FILTER;
}

/** An old release shares few files with the tip. A tag counts as old if no branch or push is known to end at it. */
function wantsOnlyOldTags({ refs, segments }: RepoView, wants: readonly string[]): boolean {
  const recent = new Set(segments.flatMap(({ tips, bases }) => (bases.length > 0 ? tips : [])));
  for (const [name, { id }] of refs) if (name.startsWith(BRANCHES)) recent.add(id);
  const old = new Set<string>();
  for (const [name, { id, peeled = id }] of refs) {
    if (name.startsWith(TAGS) && !recent.has(peeled)) old.add(id).add(peeled);
  }
  return wants.every((id) => old.has(id));
}

/** After a full clone on this machine, the largest pack is on disk, which is quicker than any download. */
async function isHistoryCached(catalog: Catalog): Promise<boolean> {
  const largest = catalog.segments("objects").at(-1);
  return largest !== undefined && (await catalog.source.cache?.slice(largest.pack.sha256, 0, 1)) !== undefined;
}

function loadRecentSegments(catalog: Catalog): Promise<unknown>[] {
  const recent = catalog.source.segments
    .filter(({ kind, index }) => kind === "objects" && index.bytes <= RECENT_INDEX_BYTES)
    .slice(-RECENT_SEGMENTS);
  let room = RECENT_PACK_BYTES;
  return recent.toReversed().map((segment) => {
    const open = catalog.open(segment);
    open.readsWhole &&= bytesOf(segment) <= room;
    if (open.readsWhole) room -= bytesOf(segment);
    return open.index.load();
  });
}
