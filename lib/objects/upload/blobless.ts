import { tmpdir } from "node:os";
import { hasCode, systemCode, TrunksError } from "../../errors.ts";
import { BloblessPack } from "../blobless-pack.ts";
import { CommitGraph, walkRange } from "../commit-graph.ts";
import { planFetch } from "../fetch-plan.ts";
import { idBytes, OBJECT_TYPES } from "../object.ts";
import { INDEX_HEAD_BYTES } from "../pack-index.ts";
import type { ObjectReader } from "../reader.ts";
import type { RepoView } from "../repo-view.ts";
import type { Segment } from "../segment.ts";
import { selectMissing } from "../select.ts";
import type { FetchRequest } from "./fetch-request.ts";
import { type Negotiation, tagsOn } from "./selection.ts";

/** With fewer objects than this a walk is quick, and may download less. */
const MIN_OBJECTS = 10_000;

/** About how many bytes can be downloaded in the time that a walk spends on one object. */
const BYTES_PER_OBJECT = 1024;

/** Objects that are added one by one lose their deltas, so they may come from only this share of the bytes. */
const MAX_WALKED_SHARE = 0.25;

/**
 * The fast path for a blobless clone of a long history of small files. A walk would unpack every tree and download most
 * blobs anyway, so this copies the segments that are wholly wanted without their blobs, and walks only the rest. Returns
 * undefined if a walk of everything is better.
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
    const wanted = await whollyWanted(reader, segments, negotiation);
    if (!isMostOf(segments, wanted)) return undefined;
    pack = await BloblessPack.create(reader.source, tmpdir());
    if (wanted.length === segments.length) {
      for (const segment of segments) await pack.addSegment(segment);
    } else if (isMostOf(segments, await addWithHistory(pack, wanted))) {
      await addMissing(pack, reader, request.wants);
    } else {
      await pack.close();
      return undefined;
    }
    const tags = request.includeTags ? await tagsOn(reader, state, pack) : [];
    for await (const [id, tag] of reader.each(tags)) await pack.addObject(id, tag);
    return pack;
  } catch (error) {
    await pack?.close();
    // Fall back to the walk: it needs no disk, follows replaced segments, and reads only the objects that it sends.
    if (error instanceof TrunksError ? hasCode(error, "not_found", "damaged", "invalid") : systemCode(error))
      return undefined;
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
  return plan.whole;
}

/** The segments in which the wants lead to every object. Wrong commit dates can leave one out, but never let one in. */
async function whollyWanted(
  reader: ObjectReader,
  segments: readonly Segment[],
  { wanted }: Negotiation,
): Promise<Segment[]> {
  const reached = new Set(Object.values(wanted).flat());
  const doubtful = segments.flatMap(({ tips }) => tips.filter((id) => !reached.has(id)));
  const types = await reader.types(doubtful);
  const commits = doubtful.filter((id) => types.get(id) === "commit");
  if (commits.length > 0) {
    const walked = await walkRange(new CommitGraph(reader), { from: commits, exclude: wanted.commit });
    const beyond = new Set(walked.map(({ id }) => id));
    for (const id of commits) if (!beyond.has(id)) reached.add(id);
  }
  return segments.filter(({ tips }) => tips.every((id) => reached.has(id)));
}

/** Adds each segment whose bases the pack holds, and returns those. So the pack holds all that its objects lead to. */
async function addWithHistory(pack: BloblessPack, segments: readonly Segment[]): Promise<Segment[]> {
  const added: Segment[] = [];
  for (const segment of segments) {
    if (!segment.bases.every((id) => pack.has(id))) continue;
    await pack.addSegment(segment);
    added.push(segment);
  }
  return added;
}

async function addMissing(pack: BloblessPack, reader: ObjectReader, wants: readonly string[]): Promise<void> {
  const has = (ids: string[]): Set<string> => new Set(ids.filter((id) => pack.has(id)));
  const missing = await selectMissing(reader, wants, has, { blobLimit: 0 });
  for await (const [id, object] of reader.each([...missing])) await pack.addObject(id, object);
}

function isMostOf(all: readonly Segment[], part: readonly Segment[]): boolean {
  return packBytes(part) >= (1 - MAX_WALKED_SHARE) * packBytes(all);
}

function packBytes(segments: readonly Segment[]): number {
  return segments.reduce((sum, { pack }) => sum + pack.bytes, 0);
}

function isWorthIt({ objectFormat }: RepoView, segments: readonly Segment[]): boolean {
  const rowBytes = idBytes(objectFormat) + 8;
  const objects = segments.reduce((sum, { index }) => sum + (index.bytes - INDEX_HEAD_BYTES) / rowBytes, 0);
  return objects >= MIN_OBJECTS && packBytes(segments) <= objects * BYTES_PER_OBJECT;
}
