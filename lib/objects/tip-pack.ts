// The tip pack is a shortcut for shallow clones: a copy of the objects at and near the default branch's tip, in one
// value. Without it, they must be picked out of the whole history, in many round trips. This file has its format.
import * as v from "valibot";
import { TrunksError } from "../errors.ts";
import { readBytes } from "../store/operations.ts";
import type { Store } from "../store/store.ts";
import { sha256 } from "./object.ts";
import type { ObjectReader } from "./reader.ts";
import type { RepoView } from "./repo-view.ts";
import { countSchema, objectIdSchema, type Segment, segmentKey, segmentSchema } from "./segment.ts";

/** The tip pack holds the files of this many of the newest commits, as far as there is room. */
export const TIP_PACK_COMMITS = 16;

/** Readers hold the whole value in memory. */
export const MAX_TIP_PACK_BYTES = 40 * 1024 * 1024;

/** Indexes of this size list about 4,600 objects. A smaller repo is quick to clone in any case. */
const MIN_INDEX_BYTES = 128 * 1024;

/** "tip-pack" in hexadecimal. */
const ID_PREFIX = "7469702d7061636b";

const MAX_HEADER_BYTES = 1024;

const headerSchema = v.object({
  /** The trunk's id. */
  trunk: v.string(),
  /** The default branch's tip when the pack was made. */
  commit: objectIdSchema,
  /** The size of all live `objects` packs at that time. */
  historyBytes: countSchema,
  /** Both are empty if a pack was not worth storing. */
  pack: segmentSchema.entries.pack,
  index: segmentSchema.entries.index,
});

export type TipPackHeader = v.InferOutput<typeof headerSchema>;

/**
 * The pack is stored under a segment's key that no entry names. So a collection by any release takes it for an orphan
 * and deletes it. The id changes with each collection, so that nobody reads it between the two steps.
 */
export function tipPackId({ epoch }: Pick<RepoView, "epoch">): string {
  return ID_PREFIX + epoch.toString(16).padStart(16, "0");
}

export function isTipPackId(id: string): boolean {
  return id.startsWith(ID_PREFIX);
}

/** Whether a repo is large enough to have a tip pack. For a smaller one, nobody spends a request on it. */
export function needsTipPack({ segments }: Pick<RepoView, "segments">): boolean {
  return segments.reduce((sum, { kind, index }) => sum + (kind === "objects" ? index.bytes : 0), 0) >= MIN_INDEX_BYTES;
}

/** The parts of the value to store: a line of JSON, the pack and its index. */
export function formatTipPack(
  about: Pick<TipPackHeader, "trunk" | "commit" | "historyBytes">,
  { pack, index }: { pack: Buffer; index: Buffer } = { pack: Buffer.alloc(0), index: Buffer.alloc(0) },
): Buffer[] {
  const describe = (part: Buffer): Segment["pack"] => ({ bytes: part.length, sha256: sha256(part) });
  const header: TipPackHeader = { ...about, pack: describe(pack), index: describe(index) };
  return [Buffer.from(`${JSON.stringify(header)}\n`), pack, index].filter((part) => part.length > 0);
}

/** Reads the first line alone. Returns `undefined` if it is missing or unreadable, or belongs to another repo. */
export async function readTipPackHeader(store: Store, state: RepoView): Promise<TipPackHeader | undefined> {
  const start = await readBytes(store, segmentKey(tipPackId(state)), { range: { start: 0, end: MAX_HEADER_BYTES } });
  return start && parseHeader(start, state);
}

/** Downloads the tip pack, and has the reader search it first. Does nothing unless it can be read and is whole. */
export async function loadTipPack({ catalog, source }: ObjectReader, state: RepoView): Promise<void> {
  const id = tipPackId(state);
  const maxBytes = MAX_TIP_PACK_BYTES + MAX_HEADER_BYTES;
  try {
    const value = await readBytes(source.store, segmentKey(id), { maxBytes });
    const header = value && parseHeader(value, state);
    if (!value || !header || header.pack.bytes === 0) return;
    const { pack, index } = header;
    const bytes = value.subarray(value.indexOf("\n") + 1);
    // The index is checked against its hash when it is loaded, as a segment's is.
    if (sha256(bytes.subarray(0, pack.bytes)) !== pack.sha256) return;
    await catalog.searchFirst({ id, kind: "objects", pack, index, tips: [], roots: [], bases: [] }, bytes);
  } catch (error) {
    if (!(error instanceof TrunksError)) throw error;
  }
}

function parseHeader(value: Buffer, state: RepoView): TipPackHeader | undefined {
  const [line = ""] = value.toString("utf8", 0, MAX_HEADER_BYTES).split("\n", 1);
  const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), headerSchema), line);
  return parsed.success && parsed.output.trunk === state.id ? parsed.output : undefined;
}
