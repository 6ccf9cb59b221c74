import { tmpdir } from "node:os";
import { hasCode, systemCode, TrunksError } from "../../errors.ts";
import { BloblessPack } from "../blobless-pack.ts";
import { bringsUnwanted, planFetch } from "../fetch-plan.ts";
import { idBytes, OBJECT_TYPES } from "../object.ts";
import { INDEX_HEAD_BYTES } from "../pack-index.ts";
import type { ObjectReader } from "../reader.ts";
import type { RepoView } from "../repo-view.ts";
import type { Segment } from "../segment.ts";
import type { FetchRequest } from "./fetch-request.ts";
import { type Negotiation, tagsOn } from "./selection.ts";

/** With fewer objects than this a walk is quick, and may download less. */
const MIN_OBJECTS = 10_000;

/** About how many bytes can be downloaded in the time that a walk spends on one object. */
const BYTES_PER_OBJECT = 1024;

/**
 * The fast path for a blobless clone of a long history of small files. A walk would unpack every tree and download most
 * blobs anyway, so this copies whole segments without their blobs. Returns undefined if a walk is needed.
 */
export async function bloblessClone(
  state: RepoView,
  reader: ObjectReader,
  request: FetchRequest,
  negotiation: Negotiation,
): Promise<BloblessPack | undefined> {
  const segments = isBloblessClone(request, negotiation) ? await segmentsFor(state, reader, request.wants) : [];
  if (!isWorthIt(state, segments)) return undefined;
  let pack: BloblessPack | undefined;
  try {
    pack = await BloblessPack.create(reader.source, tmpdir());
    for (const segment of segments) await pack.addSegment(segment);
    const tags = request.includeTags ? await tagsOn(reader, state, pack) : [];
    for await (const [id, tag] of reader.each(tags)) pack.addObject(id, tag);
    return pack;
  } catch (error) {
    await pack?.close();
    // Fall back to the walk: it needs no disk, follows replaced segments, and reads only the objects that it sends.
    if (error instanceof TrunksError ? hasCode(error, "not_found", "damaged") : systemCode(error)) return undefined;
    throw error;
  }
}

function isBloblessClone({ filter, deepening }: FetchRequest, { wanted, common, edge }: Negotiation): boolean {
  const dropsOnlyBlobs =
    filter.blobLimit === 0 && filter.depth === Number.POSITIVE_INFINITY && filter.types.length === OBJECT_TYPES.length;
  const hasNothing = common.length === 0 && edge.length === 0;
  return dropsOnlyBlobs && hasNothing && !deepening && wanted.commit.length > 0 && wanted.blob.length === 0;
}

async function segmentsFor(state: RepoView, reader: ObjectReader, wants: readonly string[]): Promise<Segment[]> {
  const plan = await planFetch({
    segments: state.segments.filter(({ kind }) => kind === "objects"),
    wants,
    held: new Set(),
    lookUp: (ids, segment) => reader.has(ids, [segment]),
  });
  return bringsUnwanted(plan, state, wants) ? [] : plan.whole;
}

function isWorthIt({ objectFormat }: RepoView, segments: readonly Segment[]): boolean {
  const rowBytes = idBytes(objectFormat) + 8;
  const objects = segments.reduce((sum, { index }) => sum + (index.bytes - INDEX_HEAD_BYTES) / rowBytes, 0);
  return (
    objects >= MIN_OBJECTS && segments.reduce((sum, { pack }) => sum + pack.bytes, 0) <= objects * BYTES_PER_OBJECT
  );
}
