import * as v from "valibot";
import { isRefName } from "../git/ref-name.ts";
import {
  countSchema,
  largeBlobSchema,
  objectIdSchema,
  type Segment,
  segmentIdSchema,
  segmentSchema,
} from "../objects/segment.ts";

export const refNameSchema = v.pipe(v.string(), v.check(isRefName));
export const objectFormatSchema = v.picklist(["sha1", "sha256"]);
export const daysSchema = v.pipe(v.number(), v.finite(), v.minValue(0));

const refUpdateSchema = v.object({
  ref: refNameSchema,
  /** `null` means that the ref does not exist. */
  old: v.nullable(objectIdSchema),
  new: v.nullable(objectIdSchema),
  /** What `new` leads to, if it is an annotated tag. */
  peeled: v.optional(objectIdSchema),
  /** The ref existed, and `new` does not descend from `old`. */
  forced: v.optional(v.boolean()),
});
export type RefUpdate = v.InferOutput<typeof refUpdateSchema>;

const pusherSchema = v.object({ name: v.string(), email: v.string() });
/** Who a push says that it is from. Nothing proves it. */
export type Pusher = v.InferOutput<typeof pusherSchema>;

export const mirrorSchema = v.object({
  name: v.string(),
  /** The URL of its storage, without credentials. */
  address: v.string(),
  /** The id in its copy marker. */
  copy: v.string(),
});
export type ListedMirror = v.InferOutput<typeof mirrorSchema>;

const segmentIds = v.array(segmentIdSchema);

const pushSchema = v.object({
  type: v.literal("push"),
  /** How many garbage collections there had been when this was planned. Likewise in `merge` and `collect`. */
  epoch: countSchema,
  updates: v.array(refUpdateSchema),
  segments: v.array(segmentSchema),
  /** Every large blob that the new segments refer to and their bases do not, new or not. */
  large: v.array(largeBlobSchema),
  pusher: pusherSchema,
  options: v.array(v.string()),
});
export type Push = v.InferOutput<typeof pushSchema>;

const configureSchema = v.object({
  type: v.literal("configure"),
  defaultBranch: v.optional(refNameSchema),
  /** No one chose `defaultBranch`: it was only the first to be pushed. This does not change the state. */
  provisional: v.optional(v.boolean()),
  retentionDays: v.optional(daysSchema),
});
export type Configure = v.InferOutput<typeof configureSchema>;

export const trunkTransactionSchema = v.variant("type", [
  v.object({ type: v.literal("create"), id: v.string(), objectFormat: objectFormatSchema }),
  pushSchema,
  configureSchema,
  v.object({ type: v.literal("protect"), ref: refNameSchema, protected: v.boolean() }),
  /** Swaps segments for one that holds the same objects. */
  v.object({ type: v.literal("merge"), epoch: countSchema, dropped: segmentIds, segment: segmentSchema }),
  /** A garbage collection has begun. Merges skip the segments that are live now, or it would have to start again. */
  v.object({ type: v.literal("hold") }),
  /** Swaps segments for ones without the garbage, and retires `orphans`: stored segments that no entry named. */
  v.object({
    type: v.literal("collect"),
    epoch: countSchema,
    dropped: segmentIds,
    orphans: segmentIds,
    droppedLarge: v.array(objectIdSchema),
    segments: v.array(segmentSchema),
  }),
  /** These retired segments have been deleted. */
  v.object({ type: v.literal("forget"), segments: segmentIds }),
  v.object({ type: v.literal("add-mirror"), mirror: mirrorSchema }),
  v.object({ type: v.literal("remove-mirror"), name: v.string() }),
  /** The mirror that is `copy` becomes the primary. The primary until now stays on if it is given as `former`. */
  v.object({ type: v.literal("promote"), copy: v.string(), former: v.optional(mirrorSchema) }),
  v.object({ type: v.literal("delete") }),
]);
export type Transaction = v.InferOutput<typeof trunkTransactionSchema>;

export function refUpdatesIn(transactions: readonly Transaction[]): RefUpdate[] {
  return transactions.flatMap((transaction) => (transaction.type === "push" ? transaction.updates : []));
}

export function segmentsAddedBy(transaction: Transaction): Segment[] {
  if (transaction.type === "merge") return [transaction.segment];
  return transaction.type === "push" || transaction.type === "collect" ? transaction.segments : [];
}
