import { TrunksError } from "../../errors.ts";
import { type CommitGraph, walkRange } from "../commit-graph.ts";
import type { Deepening } from "./fetch-request.ts";

/** What `--unshallow` asks for. */
const ALL_HISTORY = 0x7fffffff;

/** How a fetch changes the client's shallow commits, which are the edge of its history. */
export interface ShallowUpdate {
  /** Commits whose parents it will not get. */
  shallow: string[];
  /** Commits that it had without their parents, and will have with them. */
  unshallow: string[];
}

/** Where a history is cut: `edge` commits are sent without their parents, and those `above` them with all parents. */
interface Cut {
  edge: string[];
  above: ReadonlySet<string>;
}

/** The commits that a client has named, except those that the repo lacks. */
export interface ClientCommits {
  wants: readonly string[];
  /** It has these, with their history down to `edge`. */
  common: readonly string[];
  edge: readonly string[];
}

export async function planShallowUpdate(
  graph: CommitGraph,
  { wants, common, edge }: ClientCommits,
  deepening: Deepening | undefined,
): Promise<ShallowUpdate> {
  if (deepening === undefined) return { shallow: [], unshallow: [] };
  if (deepening.by !== "range" && deepening.depth >= ALL_HISTORY) return { shallow: [], unshallow: [...edge] };
  const cut =
    deepening.by === "range"
      ? await cutByRange(graph, wants, deepening)
      : deepening.by === "depth"
        ? await cutByDepth(graph, wants, deepening.depth)
        : await cutBelow(graph, { common, edge }, deepening.depth);
  const known = new Set(edge);
  return { shallow: cut.edge.filter((id) => !known.has(id)), unshallow: edge.filter((id) => cut.above.has(id)) };
}

/** A commit's depth is its shortest distance from a tip, which is at depth 1. */
async function cutByDepth(graph: CommitGraph, tips: readonly string[], depth: number): Promise<Cut> {
  const above = new Set<string>();
  let level = [...tips];
  for (let at = 1; at < depth && level.length > 0; at++) {
    for (const id of level) above.add(id);
    const parents = (await graph.load(level)).flatMap((node) => node.parents);
    level = [...new Set(parents)].filter((id) => !above.has(id));
  }
  return { edge: level, above };
}

/** Deepens from the client's edge. A merged branch can lead to a commit whose parents it has: that is never cut. */
async function cutBelow(
  graph: CommitGraph,
  { common, edge }: Omit<ClientCommits, "wants">,
  depth: number,
): Promise<Cut> {
  const cut = await cutByDepth(graph, edge, depth + 1);
  if (cut.edge.length === 0) return cut;
  const held = new Set((await walkRange(graph, { from: common, shallow: new Set(edge) })).map(({ id }) => id));
  return { ...cut, edge: cut.edge.filter((id) => !held.has(id)) };
}

async function cutByRange(
  graph: CommitGraph,
  from: readonly string[],
  { since, exclude }: Extract<Deepening, { by: "range" }>,
): Promise<Cut> {
  const taken = await walkRange(graph, { from, exclude, since });
  if (taken.length === 0) {
    throw new TrunksError("invalid", "no commits selected for shallow requests: the date or ref leaves out every one.");
  }
  const above = new Set(taken.map(({ id }) => id));
  const edge = taken.filter(({ parents }) => parents.some((id) => !above.has(id))).map(({ id }) => id);
  for (const id of edge) above.delete(id);
  return { edge, above };
}
