import { boundaryOf, heldCommits, listCommits, type ParentMap, subgraphBeyond } from "../../git/commit-graph.ts";
import { gitLines } from "../../git/git.ts";
import { BRANCHES, TAGS } from "../../git/ref-name.ts";
import type { Repository } from "../../git/repository.ts";
import { isAncestor } from "../../objects/history.ts";
import type { TrunkRepo } from "../../trunk/index.ts";
import type { CommitPushStatus } from "../saves/watched.ts";
import { type Clone, repositoryOf, trackingRef } from "./clone.ts";
import { purgedAmong, RemovedCommits } from "./removed.ts";

/** Checks a clone's commits against the storage as it is now, and not as last fetched. It fetches nothing. */
export class PushStatusChecker {
  /** Caches, by tracking ref, whether the fetched commit is an ancestor of the storage's tip. `commits` is that pair. */
  readonly #continuity = new Map<string, { commits: string; continues: boolean }>();

  constructor(
    private readonly clone: Clone,
    private readonly trunk: TrunkRepo,
  ) {}

  async of(commits: readonly string[]): Promise<Map<string, CommitPushStatus>> {
    const statuses = new Map<string, CommitPushStatus>();
    if (commits.length === 0) return statuses;
    const graph = await this.#unpushed(await repositoryOf(this.clone), commits);
    const removed =
      graph.size > 0 ? await (await RemovedCommits.among(this.clone, this.trunk, graph)).from() : new Set<string>();
    for (const commit of commits) {
      // If the storage has a commit it has its history, so only the newest removed commits are looked for.
      const newest = removed.has(commit) ? [commit] : boundaryOf(subgraphBeyond(graph, [commit], removed));
      const candidates = newest.filter((id) => removed.has(id));
      const purged = await purgedAmong(this.trunk, candidates);
      const place = removed.has(commit) ? "removed" : graph.has(commit) ? "local" : "pushed";
      statuses.set(commit, { state: place, needsPurged: purged.length > 0 });
    }
    return statuses;
  }

  async #unpushed(repository: Repository, commits: readonly string[]): Promise<ParentMap> {
    const { refs } = this.trunk.state;
    const tips = [...refs].flatMap(([name, { id, peeled }]) =>
      name.startsWith(BRANCHES) || name.startsWith(TAGS) ? (peeled ?? id) : [],
    );
    const held = await heldCommits(repository, tips);
    if (commits.every((commit) => held.has(commit))) return new Map();

    // If a branch's tip has not been fetched, its tracking ref counts as pushed while the branch still contains it.
    const prefix = trackingRef(this.clone, "");
    for (const line of await gitLines(["for-each-ref", "--format=%(objectname) %(refname)", prefix], this.clone.git)) {
      const [fetched = "", name = ""] = line.split(" ");
      const tip = refs.get(BRANCHES + name.slice(prefix.length))?.id;
      if (tip && !held.has(tip) && (await this.#continues(name, fetched, tip))) held.add(fetched);
    }
    return listCommits(repository, commits, held);
  }

  async #continues(name: string, fetched: string, tip: string): Promise<boolean> {
    const commits = `${fetched} ${tip}`;
    const known = this.#continuity.get(name);
    if (known?.commits === commits) return known.continues;
    const reader = this.trunk.reader();
    const continues = (await reader.has([fetched])).size > 0 && (await isAncestor(reader, fetched, tip));
    this.#continuity.set(name, { commits, continues });
    return continues;
  }
}
