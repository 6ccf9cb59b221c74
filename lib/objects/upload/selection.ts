import { TAGS } from "../../git/ref-name.ts";
import { type CommitGraph, type CommitNode, walkRange } from "../commit-graph.ts";
import type { ObjectType } from "../object.ts";
import type { ObjectReader } from "../reader.ts";
import type { RepoView } from "../repo-view.ts";
import { sortByType } from "../select.ts";
import { selectContents } from "../select-contents.ts";
import type { ObjectFilter } from "./filter.ts";
import type { ShallowUpdate } from "./shallow.ts";

/** A shallow fetch may not reach any commit of the client's, so the files of its newest few are excluded too. */
const NEWEST_HAVES = 8;

/** The result of the negotiation: what the client wants, and what it has. */
export interface Negotiation {
  wanted: Record<ObjectType, string[]>;
  /** Commits that both have, the client's newest first. */
  common: string[];
  /** The client's shallow commits before this fetch. */
  edge: string[];
  change: ShallowUpdate;
  filter: ObjectFilter;
}

export async function selectObjects(graph: CommitGraph, negotiation: Negotiation): Promise<Set<string>> {
  const { wanted, common, edge, change, filter } = negotiation;
  const takes = (type: ObjectType): boolean => filter.types.includes(type);
  // The client has nothing below its shallow commits, so the walk stops there. Unshallowed parents start a new walk.
  const shallow = new Set([...edge, ...change.shallow]);
  const uncovered = (await graph.load(change.unshallow)).flatMap(({ parents }) => parents);
  const from = [...wanted.commit, ...uncovered];
  const commits = await walkRange(graph, { from, exclude: [...common, ...change.unshallow], shallow });

  const held = await graph.load([
    ...heldParents(commits, shallow),
    ...change.unshallow,
    ...common.slice(0, NEWEST_HAVES),
  ]);
  const { trees, blobs } = await selectContents(graph.reader, {
    roots: commits.map(({ tree }) => tree),
    wantedTrees: wanted.tree,
    heldRoots: held.map(({ tree }) => tree),
    depth: takes("tree") || takes("blob") ? filter.depth : 0,
    blobLimit: takes("blob") ? filter.blobLimit : 0,
  });

  const asked = new Set(from);
  const commitIds = commits.map(({ id }) => id).filter((id) => takes("commit") || asked.has(id));
  return new Set([wanted.tag, commitIds, wanted.tree, takes("tree") ? trees : [], wanted.blob, blobs].flat());
}

function heldParents(commits: readonly CommitNode[], shallow: ReadonlySet<string>): string[] {
  const sent = new Set(commits.map(({ id }) => id));
  return commits.flatMap(({ id, parents }) => (shallow.has(id) ? [] : parents.filter((parent) => !sent.has(parent))));
}

/** The annotated tags that point to one of these objects, including each tag in a chain of tags. */
export async function tagsOn(
  reader: ObjectReader,
  { refs }: RepoView,
  ids: Pick<ReadonlySet<string>, "has">,
): Promise<string[]> {
  const tags: string[] = [];
  for (const [name, { id, peeled }] of refs) if (peeled && ids.has(peeled) && name.startsWith(TAGS)) tags.push(id);
  return (await sortByType(reader, tags)).tag;
}
