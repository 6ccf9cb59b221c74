import { heldCommits, listCommits, type ParentMap, subgraphBeyond } from "../../git/commit-graph.ts";
import { git } from "../../git/git.ts";
import { type Repository, shallowCommits } from "../../git/repository.ts";
import { knownIds } from "../state.ts";
import type { TrunkRepo } from "../trunk.ts";

/** The commits that a push must send. */
export interface OutgoingCommits {
  graph: ParentMap;
  /** Commits at the edge of a shallow clone whose parents the trunk lacks too, so that they cannot be sent. */
  cutOff: Set<string>;
}

/** Finds what the trunk lacks of the history of `tips`. `hints` are ids that the trunk holds and that are likely near. */
export async function findOutgoing(
  trunk: TrunkRepo,
  repository: Repository,
  tips: readonly string[],
  hints: readonly string[],
): Promise<OutgoingCommits> {
  const { segments } = trunk.state;
  const known = knownIds(trunk.state);
  const unknown = tips.filter((id) => !known.has(id));
  if (unknown.length === 0) return { graph: new Map(), cutOff: new Set() };
  let graph = subgraphBeyond(await listCommits(repository, unknown, hints), unknown, known);

  // The usual push is one new commit on a known one, and sending one commit twice would cost less than asking.
  if (graph.size > 1 && segments.length > 0) {
    const held = await heldCommits(repository, known);
    graph = subgraphBeyond(await listCommits(repository, unknown, held), unknown, known);
    // These segments begin in history that we have and end in history that we lack. Only their indexes show the
    // overlap.
    const overlapping = segments.filter(
      ({ roots, tips }) => roots.some((id) => held.has(id)) && !tips.every((id) => held.has(id)),
    );
    if (graph.size > 1 && overlapping.length > 0) {
      graph = subgraphBeyond(graph, unknown, await trunk.reader().has([...graph.keys()], overlapping));
    }
  }
  return joinShallowEdge(trunk, repository, graph, unknown);
}

/** Git shows the edge of a shallow clone without parents. This restores them, and asks whether the trunk has them. */
async function joinShallowEdge(
  trunk: TrunkRepo,
  repository: Repository,
  graph: ParentMap,
  tips: readonly string[],
): Promise<OutgoingCommits> {
  const shallow = await shallowCommits(repository);
  const edge = [...graph.keys()].filter((id) => shallow.has(id));
  if (edge.length === 0) return { graph, cutOff: new Set() };

  const joined = new Map(graph);
  for (const id of edge) {
    const [headers = ""] = (await git(["cat-file", "commit", id], repository.git)).split("\n\n");
    joined.set(id, headers.match(/(?<=^parent )[0-9a-f]+$/gm) ?? []);
  }
  const held = await trunk.reader().has([...graph.keys(), ...edge.flatMap((id) => joined.get(id) ?? [])]);
  const cutOff = edge.filter((id) => !held.has(id) && !joined.get(id)?.every((parent) => held.has(parent)));
  return { graph: subgraphBeyond(joined, tips, held), cutOff: new Set(cutOff) };
}
