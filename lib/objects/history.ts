import { type CommitObject, parseCommit } from "./commit.ts";
import { CommitGraph, type CommitNode, CommitQueue, walkRange } from "./commit-graph.ts";
import type { GitObject } from "./object.ts";
import type { ObjectReader } from "./reader.ts";
import { parseTag } from "./tag.ts";

/** Follows annotated tags to the first object that is not one. */
export async function peel(reader: ObjectReader, id: string): Promise<GitObject & { id: string }> {
  for (let at = id; ; ) {
    const object = await reader.read(at);
    if (object.type !== "tag") return { id: at, ...object };
    at = parseTag(object.body).object;
  }
}

/** A commit counts as its own ancestor. Exact, whatever the commits' dates. */
export async function isAncestor(reader: ObjectReader, ancestor: string, descendant: string): Promise<boolean> {
  return (await commonAncestors(new CommitGraph(reader), ancestor, descendant)).includes(ancestor);
}

/** The newest of the best common ancestors, if there is any. */
export async function mergeBase(reader: ObjectReader, one: string, other: string): Promise<string | undefined> {
  const graph = new CommitGraph(reader);
  let [best, ...rest] = await commonAncestors(graph, one, other);
  for (const candidate of rest) {
    if (best !== undefined && (await commonAncestors(graph, best, candidate)).includes(best)) best = candidate;
  }
  return best;
}

/** Every best common ancestor. There are several after criss-cross merges, or where dates are out of order. */
export function mergeBases(reader: ObjectReader, one: string, other: string): Promise<string[]> {
  return commonAncestors(new CommitGraph(reader), one, other);
}

const FROM_ONE = 1;
const FROM_OTHER = 2;
const FROM_BOTH = FROM_ONE | FROM_OTHER;
const BELOW_COMMON = 4;

/** All the best common ancestors, newest first. Where dates are out of order, some ancestors of those too. */
async function commonAncestors(graph: CommitGraph, one: string, other: string): Promise<string[]> {
  const marks = new Map<string, number>();
  const queue = new CommitQueue();
  const mark = async (ids: readonly string[], added: number): Promise<void> => {
    for (const node of await graph.load(ids)) {
      const before = marks.get(node.id) ?? 0;
      marks.set(node.id, before | added);
      if ((before | added) !== before) queue.push(node);
    }
  };
  const isOpen = ({ id }: CommitNode): boolean => ((marks.get(id) ?? 0) & BELOW_COMMON) === 0;

  await graph.load([one, other]);
  await mark([one], FROM_ONE);
  await mark([other], FROM_OTHER);
  const common = new Set<CommitNode>();
  while (queue.some(isOpen)) {
    const node = queue.pop() as CommitNode;
    const own = marks.get(node.id) ?? 0;
    if (own === FROM_BOTH) common.add(node);
    await mark(node.parents, own === FROM_BOTH ? own | BELOW_COMMON : own);
  }
  return [...common].filter(isOpen).map(({ id }) => id);
}

export interface CommitsBetween {
  from: string | readonly string[];
  /** These commits and all that they reach are left out. */
  exclude?: string | readonly string[];
  limit?: number;
}

/** Newest first, as `git log` lists them. */
export async function commitsBetween(
  reader: ObjectReader,
  { from, exclude = [], limit }: CommitsBetween,
): Promise<(CommitObject & { id: string })[]> {
  const nodes = await walkRange(new CommitGraph(reader), { from: [from].flat(), exclude: [exclude].flat(), limit });
  const objects = await reader.readMany(nodes.map(({ id }) => id));
  return objects.map(({ body }, at) => ({ id: (nodes[at] as CommitNode).id, ...parseCommit(body) }));
}
