import { listCommits, type ParentMap } from "../../git/commit-graph.ts";
import { type Repository, shallowCommits } from "../../git/repository.ts";
import type { CommitNode } from "../../objects/commit-graph.ts";
import { countCommits, LONG_WALK } from "../indexes/commit-counts.ts";
import type { TrunkRepo } from "../trunk.ts";

/**
 * After a push of many commits, stores how many the default branch has. The pusher has them at hand, whereas a reader
 * would have to download them all. The push is committed, so a failure is ignored.
 */
export async function countPushedCommits(trunk: TrunkRepo, repository: Repository, pushed: ParentMap): Promise<void> {
  const { refs, defaultBranch } = trunk.state;
  const tip = refs.get(defaultBranch ?? "")?.id;
  if (pushed.size < LONG_WALK || !tip || !pushed.has(tip) || trunk.storage.mirrors.viaRunner) return;
  try {
    if ((await shallowCommits(repository)).size > 0) return;
    const graph = isWholeHistory(pushed) ? pushed : await listCommits(repository, [tip], []);
    // Git lists the newest commit first, so its order serves for the dates.
    const order = new Map<string, number>();
    for (const id of graph.keys()) order.set(id, -order.size);
    const nodeOf = (id: string): CommitNode => {
      const parents = graph.get(id);
      if (!parents) throw new Error(`this repository lacks the commit ${id}`);
      return { id, tree: "", parents, time: order.get(id) ?? 0 };
    };
    await countCommits(trunk.store, { load: async (ids) => ids.map(nodeOf) }, tip);
  } catch {
    // The first reader counts them instead.
  }
}

function isWholeHistory(graph: ParentMap): boolean {
  for (const parents of graph.values()) if (!parents.every((id) => graph.has(id))) return false;
  return true;
}
