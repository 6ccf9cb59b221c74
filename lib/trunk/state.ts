import * as v from "valibot";
import {
  countSchema,
  type LargeBlob,
  largeBlobSchema,
  type ObjectFormat,
  type Segment,
  segmentIdSchema,
  segmentSchema,
} from "../objects/segment.ts";
import { daysSchema, type ListedMirror, mirrorSchema, objectFormatSchema, refNameSchema } from "./transaction.ts";

export interface Ref {
  id: string;
  /** What an annotated tag leads to. */
  peeled?: string;
}

/** The id of the copy in which a repo was created. */
export const ORIGIN = "origin";

/**
 * A repo goes into the trash by a `promote` to its primary's name with this prefix, and comes back by one without it.
 * Earlier releases know no trash. They see a repo of which no copy is the primary, so they change nothing in it.
 */
export const TRASHED = "deleted:";

export interface TrunkState {
  /** A repo that is `trashed` can be restored. One that is `deleted` is being erased. */
  status: "absent" | "live" | "trashed" | "deleted";
  id: string;
  createdAt: number;
  /** When a ref that is not hidden last moved. */
  pushedAt: number | null;
  /** How often a ref that is not hidden has been changed. */
  refChanges: number;
  objectFormat: ObjectFormat;
  /** A full ref name, which need not exist yet. */
  defaultBranch: string | null;
  retentionDays: number;
  refs: ReadonlyMap<string, Ref>;
  protectedRefs: readonly string[];
  /** The live segments, oldest first. Whatever an object in them refers to is in them too, or in `large`. */
  segments: readonly Segment[];
  large: ReadonlyMap<string, LargeBlob>;
  /** Segments that are no longer live and may be deleted, with the time at which they were dropped. */
  retired: ReadonlyMap<string, number>;
  /** How many garbage collections there have been. A change that was planned in an earlier epoch is refused. */
  epoch: number;
  /** The segments that a garbage collection is working on, and since when. Merges leave them alone. */
  hold: { time: number; segments: readonly string[] } | null;
  /** The id of the copy that takes writes. */
  primary: string;
  mirrors: readonly ListedMirror[];
  /** Names of mirrors that were removed, so that a machine that still has one's profile does not bring it back. */
  removedMirrors: readonly string[];
}

export const ABSENT: TrunkState = {
  status: "absent",
  id: "",
  createdAt: 0,
  pushedAt: null,
  refChanges: 0,
  objectFormat: "sha1",
  defaultBranch: null,
  retentionDays: 14,
  refs: new Map(),
  protectedRefs: [],
  segments: [],
  large: new Map(),
  retired: new Map(),
  epoch: 0,
  hold: null,
  primary: ORIGIN,
  mirrors: [],
  removedMirrors: [],
};

/** Refs are saved as one text, a line `<id>[^<peeled>] <name>` each: there may be very many, and this is quick. */
const REF_LINE = /([0-9a-f]{40,64})(?:\^([0-9a-f]{40,64}))? (refs\/[^\n]+)\n/gy;

const savedSchema = v.object({
  status: v.picklist(["absent", "live", "deleted"]),
  id: v.string(),
  createdAt: v.number(),
  pushedAt: v.nullable(v.number()),
  refChanges: countSchema,
  objectFormat: objectFormatSchema,
  defaultBranch: v.nullable(refNameSchema),
  retentionDays: daysSchema,
  refs: v.string(),
  protectedRefs: v.array(refNameSchema),
  segments: v.array(segmentSchema),
  large: v.array(largeBlobSchema),
  retired: v.array(v.tuple([segmentIdSchema, v.number()])),
  epoch: countSchema,
  hold: v.nullable(v.object({ time: v.number(), segments: v.array(segmentIdSchema) })),
  primary: v.string(),
  mirrors: v.array(mirrorSchema),
  removedMirrors: v.array(v.string()),
});

export function saveState(state: TrunkState): unknown {
  let refs = "";
  for (const [name, { id, peeled }] of state.refs) refs += peeled ? `${id}^${peeled} ${name}\n` : `${id} ${name}\n`;
  const trashed = state.status === "trashed" && { status: "live", primary: TRASHED + state.primary };
  return { ...state, ...trashed, refs, large: [...state.large.values()], retired: [...state.retired] };
}

export function loadState(json: unknown): TrunkState {
  const saved = v.parse(savedSchema, json, { abortEarly: true });
  const large = new Map(saved.large.map((blob) => [blob.id, blob]));
  const state = { ...saved, refs: loadRefs(saved.refs), large, retired: new Map(saved.retired) };
  return saved.status === "live" ? withPrimary(state, saved.primary) : state;
}

/** The state with the primary that a `promote` names, which also says whether the repo is in the trash. */
export function withPrimary(state: TrunkState, copy: string): TrunkState {
  return copy.startsWith(TRASHED)
    ? { ...state, status: "trashed", primary: copy.slice(TRASHED.length) }
    : { ...state, status: "live", primary: copy };
}

function loadRefs(text: string): Map<string, Ref> {
  const refs = new Map<string, Ref>();
  let length = 0;
  for (const line of text.matchAll(REF_LINE)) {
    const id = line[1] as string;
    refs.set(line[3] as string, line[2] ? { id, peeled: line[2] } : { id });
    length += line[0].length;
  }
  if (length !== text.length) throw new Error("a saved ref is malformed");
  return refs;
}

/** Ids that the repo is known to hold with all that they refer to. This reads no segment. */
export function knownIds({ refs, segments }: TrunkState): Set<string> {
  const known = new Set<string>();
  for (const { id, peeled } of refs.values()) known.add(id).add(peeled ?? id);
  for (const { tips, roots, bases } of segments) {
    for (const ids of [tips, roots, bases]) for (const id of ids) known.add(id);
  }
  return known;
}
