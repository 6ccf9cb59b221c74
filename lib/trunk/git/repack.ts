import { join } from "node:path";
import { TrunksError } from "../../errors.ts";
import { boundaryOf, listCommits, rootsOf } from "../../git/commit-graph.ts";
import { listObjects, type PackFiles, writePack } from "../../git/packs.ts";
import { createRepository, findObjects, heldObjects, type Repository, revisions } from "../../git/repository.ts";
import type { ObjectSource } from "../../objects/reader.ts";
import type { Segment, SegmentDraft } from "../../objects/segment.ts";
import type { PackLayer, Repacker } from "../upkeep/collect.ts";
import { indexSegments } from "./index-segments.ts";

/** A scratch repository in `folder` that holds these segments. */
export async function unpackSegments(
  source: ObjectSource,
  segments: readonly Segment[],
  folder: string,
): Promise<Repository> {
  const repository = await createRepository(join(folder, "repository"), source.format);
  await indexSegments(source, segments, repository);
  return repository;
}

export const repackWithGit: Repacker = async (source, layers, folder) => {
  const objects = source.segments.filter(({ kind }) => kind === "objects");
  const repository = await unpackSegments(source, objects, folder);
  const { drafts, absent } = await packLayers(repository, layers, { folder, flags: [] });
  const lost = [...absent].find((id) => !source.large.has(id));
  if (lost) {
    const message = `object ${lost} is in no segment of ${source.store.url}.`;
    throw new TrunksError("damaged", `${message} Try, in a full clone: trunks check --repair`);
  }
  return { drafts, large: absent };
};

interface Packing {
  folder: string;
  /** More flags for `git rev-list --objects`. */
  flags: readonly string[];
}

/** Packs each layer without the earlier ones. `absent` has the objects that are missing, or that `flags` leave out. */
export async function packLayers(
  repository: Repository,
  layers: readonly PackLayer[],
  packing: Packing,
): Promise<{ drafts: (SegmentDraft & PackFiles)[]; absent: Set<string> }> {
  const drafts: (SegmentDraft & PackFiles)[] = [];
  const absent = new Set<string>();
  const done: string[] = [];
  for (const { roots, required } of layers) {
    const held = await heldObjects(repository, roots);
    if (required) for (const id of roots) if (!held.has(id)) absent.add(id);
    const draft = await draftOf(repository, [...held], done, absent, packing);
    if (draft) drafts.push(draft);
    for (const id of held) done.push(id);
  }
  return { drafts, absent };
}

/** Packs the objects that are reachable from `roots` and not from `done`. Returns `undefined` if there are none. */
async function draftOf(
  repository: Repository,
  roots: readonly string[],
  done: readonly string[],
  absent: Set<string>,
  { folder, flags }: Packing,
): Promise<(SegmentDraft & PackFiles) | undefined> {
  const peelings = roots.map((id) => `${id}^{}`);
  const peeled = await findObjects(repository, peelings);
  const ends = peeled.flatMap((object) => (object?.type === "commit" ? object.id : []));
  const graph = await listCommits(repository, ends, done);
  const [earlier, commits] = [new Set(done), new Set(ends)];
  const tips = roots.filter((id) => graph.has(id) || !(commits.has(id) || earlier.has(id)));
  if (tips.length === 0) return undefined;
  const tagged = ends.filter((id) => !graph.has(id));
  const bases = [...new Set([...boundaryOf(graph), ...tagged])];
  const objects = listObjects(repository, [...flags, "--missing=print", "--stdin"], revisions(tips, bases), absent);
  return { kind: "objects", ...(await writePack(repository, objects, { folder })), tips, roots: rootsOf(graph), bases };
}
