import { TAGS } from "../../git/ref-name.ts";
import { type CommitGraph, type CommitNode, walkRange } from "../commit-graph.ts";
import type { ObjectType } from "../object.ts";
import type { ObjectReader } from "../reader.ts";
import type { RepoView } from "../repo-view.ts";
import { sortByType } from "../select.ts";
import { selectContents } from "../select-contents.ts";
import type { Filter } from "./filter.ts";
import type { EdgeChange } from "./shallow.ts";

/** A shallow fetch may touch none of the client's commits, so the files of its newest few are not sent again either. */
const NEWEST_HAVES = 8;

/** What the two sides have agreed on. */
export interface Agreement {
  wanted: Record<ObjectType, string[]>;
  /** Commits that both have, the client's newest first. */
  common: string[];
  /** The client's shallow commits before this fetch. */
  edge: string[];
  change: EdgeChange;
  filter: Filter;
}

export async function selectObjects(graph: CommitGraph, agreement: Agreement): Promise<Set<string>> {
  const { wanted, common, edge, change, filter } = agreement;
  const takes = (type: ObjectType): boolean => filter.types.includes(type);
  // The walk must stop at the client's edge, since it has nothing below. What lies under it is asked for anew.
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

/** The annotated tags that lead to one of these objects, with any tags on their way. */
export async function tagsOn(
  reader: ObjectReader,
  { refs }: RepoView,
  ids: Pick<ReadonlySet<string>, "has">,
): Promise<string[]> {
  const tags: string[] = [];
  for (const [name, { id, peeled }] of refs) if (peeled && ids.has(peeled) && name.startsWith(TAGS)) tags.push(id);
  return (await sortByType(reader, tags)).tag;
}
