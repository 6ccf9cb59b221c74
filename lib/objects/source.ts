import { hasCode, TrunksError } from "../errors.ts";
import type { Store } from "../store/store.ts";
import type { SegmentCache } from "./cache.ts";
import type { LargeBlob, ObjectFormat, Segment } from "./segment.ts";

/** Where a trunk's objects are, as of one entry of its journal. */
export interface ObjectSource {
  /** Scoped to the trunk. */
  store: Store;
  format: ObjectFormat;
  /** Oldest first. */
  segments: readonly Segment[];
  large: ReadonlyMap<string, LargeBlob>;
  cache?: SegmentCache;
  /** Reads the journal again. Called when a segment's key is gone, as it is after a merge or a collection. */
  reload?(): Promise<ObjectSource>;
}

export function segmentMissing({ store }: Pick<ObjectSource, "store">, { id }: Segment): TrunksError {
  return new TrunksError("not_found", `segment ${id} is not in ${store.url}.`, { data: { segment: id } });
}

/** The id of the segment, if this is what `segmentGone` made. */
export function missingSegmentId(error: unknown): string | undefined {
  return hasCode(error, "not_found") && typeof error.data.segment === "string" ? error.data.segment : undefined;
}

export function segmentDamaged({ store }: Pick<ObjectSource, "store">, id: string, reason: string): TrunksError {
  const message = `segment ${id} in ${store.url} is damaged: ${reason}. Try, in a full clone: trunks check --repair`;
  return new TrunksError("damaged", message, { data: { segment: id } });
}
