import * as v from "valibot";

export type ObjectFormat = "sha1" | "sha256";

const OBJECT_ID = /^[0-9a-f]{40}(?:[0-9a-f]{24})?$/;

export const objectIdSchema = v.pipe(v.string(), v.regex(OBJECT_ID));
/** One check for the whole list, which may have an id for each ref and is read at every start. */
const objectIdsSchema = v.custom<string[]>(
  (ids) => Array.isArray(ids) && ids.every((id) => typeof id === "string" && OBJECT_ID.test(id)),
);
export const segmentIdSchema = v.pipe(v.string(), v.regex(/^[0-9a-f]{32}$/));
export const countSchema = v.pipe(v.number(), v.safeInteger(), v.minValue(0));

const partSchema = v.object({ bytes: countSchema, sha256: v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/)) });

export const segmentSchema = v.object({
  id: segmentIdSchema,
  /** `chunks` holds the pieces and recipes of large blobs, as Git blobs, and has no tips, roots or bases. */
  kind: v.picklist(["objects", "chunks"]),
  pack: partSchema,
  index: partSchema,
  /** Every object in the segment is reachable from one of these. */
  tips: objectIdsSchema,
  /** Its commits that have no parent in it. A clone that holds any of its commits holds one of these. */
  roots: objectIdsSchema,
  /** Objects outside the segment. Everything that it refers to but does not contain is reachable from these. */
  bases: objectIdsSchema,
});

/** The journal's record of one self-contained Git pack, stored with its index (version 2) appended. */
export type Segment = v.InferOutput<typeof segmentSchema>;

/** Where a segment stands in the history. */
export type SegmentOutline = Pick<Segment, "tips" | "roots" | "bases">;

/** Bytes in memory, or the path of a file that holds them. */
export type Part = Uint8Array | string;

/** A segment that is not stored yet. */
export interface SegmentDraft extends SegmentOutline {
  kind: Segment["kind"];
  pack: Part;
  index: Part;
}

export const largeBlobSchema = v.object({ id: objectIdSchema, size: countSchema, recipe: objectIdSchema });

/** A blob that is stored as chunks. Its recipe is a blob of lines `<chunk id> <size>`, in order. */
export type LargeBlob = v.InferOutput<typeof largeBlobSchema>;

/** Blobs of this size and up are stored as chunks. */
export const LARGE_BLOB_BYTES = 16 * 1024 * 1024;

export function segmentKey(id: string): string {
  return `segments/${id}`;
}
