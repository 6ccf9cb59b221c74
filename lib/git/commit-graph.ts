import { gitLines } from "./git.ts";
import { type Repository, revisions } from "./repository.ts";

/** These flags skip ids that the repository lacks, and keep a partial clone from fetching them. */
const LOCAL_ONLY = ["--missing=allow-any", "--ignore-missing", "--stdin"];

/** Maps commits to their parents. A parent need not be in the map itself. */
export type ParentMap = ReadonlyMap<string, readonly string[]>;

/** The commits that are reachable from `tips` and not from `exclude`. Ids that the repository lacks are passed over. */
export async function listCommits(
  repository: Repository,
  tips: Iterable<string>,
  exclude: Iterable<string>,
): Promise<ParentMap> {
  const lines = await gitLines(["rev-list", "--parents", ...LOCAL_ONLY], {
    ...repository.git,
    input: revisions(tips, exclude),
  });
  return new Map(lines.map((line) => line.split(" ")).map(([id = "", ...parents]) => [id, parents]));
}

/** The commits that the repository has among `ids`. A tag counts as the commit that it points to. */
export async function heldCommits(repository: Repository, ids: Iterable<string>): Promise<Set<string>> {
  return new Set(
    await gitLines(["rev-list", "--no-walk=unsorted", ...LOCAL_ONLY], { ...repository.git, input: revisions(ids) }),
  );
}

/** `from`, and every commit that the graph leads to from there. */
export function reachable(graph: ParentMap, from: Iterable<string>): Set<string> {
  const reached = new Set(from);
  for (const id of reached) for (const parent of graph.get(id) ?? []) reached.add(parent);
  return reached;
}

/** The part of the graph that is reachable from `tips` and not from any of `held`. */
export function subgraphBeyond(graph: ParentMap, tips: Iterable<string>, held: ReadonlySet<string>): ParentMap {
  const wanted = reachable(graph, tips);
  const heldInGraph = [...graph.keys()].filter((id) => held.has(id));
  const covered = reachable(graph, heldInGraph);
  return new Map([...graph].filter(([id]) => wanted.has(id) && !covered.has(id)));
}

/** The parents that lie outside the graph. */
export function boundaryOf(graph: ParentMap): string[] {
  return [...new Set([...graph.values()].flat())].filter((id) => !graph.has(id));
}

/** The commits that have no parent in the graph. */
export function rootsOf(graph: ParentMap): string[] {
  return [...graph].filter(([, parents]) => !parents.some((id) => graph.has(id))).map(([id]) => id);
}
