import { rm } from "node:fs/promises";
import { boundaryOf, type CommitGraph, listCommits } from "../../git/commit-graph.ts";
import { gitLines } from "../../git/git.ts";
import { type Repository, revisions } from "../../git/repository.ts";
import { type BranchMoves, branchMovesSchema, readBranchMoves, rewrittenTips } from "../../trunk/branch-history.ts";
import type { Trunk } from "../../trunk/trunk.ts";
import { readNote, writeNote } from "../notes.ts";
import { type Clone, gitPath, repositoryOf } from "./clone.ts";

const MOVES_NOTE = "trunks/branch-moves.json";

/** Tells a clone's own commits from those that were in the storage until someone rewrote or deleted their branch. */
export class RemovedCommits {
  private constructor(
    private readonly repository: Repository,
    private readonly graph: CommitGraph,
    private readonly moves: BranchMoves,
  ) {}

  /** `graph` has the commits in question, and is not empty. The trunk has just been read. */
  static async among(clone: Clone, trunk: Trunk, graph: CommitGraph): Promise<RemovedCommits> {
    const [repository, path] = await Promise.all([repositoryOf(clone), gitPath(clone, MOVES_NOTE)]);
    const lines = await gitLines(["rev-list", "--no-walk=unsorted", "--timestamp", "--stdin"], {
      ...repository.git,
      input: revisions(graph.keys()),
    });
    // No commit was pushed before it was made.
    const since = lines.reduce((oldest, line) => Math.min(oldest, Number.parseInt(line, 10) * 1000), Date.now());
    const earlier = readNote(path, branchMovesSchema);
    const moves = await readBranchMoves(trunk, since, earlier);
    if (moves !== earlier) writeNote(path, moves);
    return new RemovedCommits(repository, graph, moves);
  }

  /** Those that were on this branch, given as a full ref name, or with no argument on any branch. */
  from(ref?: string): Promise<Set<string>> {
    return this.#behind(rewrittenTips(this.moves, { ref }));
  }

  /** Those that were on any branch before a force push. */
  overwritten(): Promise<Set<string>> {
    return this.#behind(rewrittenTips(this.moves, { onlyForced: true }));
  }

  async #behind(tips: readonly string[]): Promise<Set<string>> {
    if (tips.length === 0) return new Set();
    const own = await listCommits(this.repository, this.graph.keys(), [...tips, ...boundaryOf(this.graph)]);
    return new Set([...this.graph.keys()].filter((id) => !own.has(id)));
  }
}

/** Those of the removed commits that a collection has deleted too, so that a push would store them again. */
export async function purgedAmong(trunk: Trunk, removed: Iterable<string>): Promise<string[]> {
  const ids = [...removed];
  const held = ids.length > 0 ? await trunk.reader().has(ids) : new Set();
  return ids.filter((id) => !held.has(id));
}

/** For a repository that is still empty. Nothing that it fetches from now on was removed earlier, which saves reading back. */
export async function startBranchMoves(clone: Clone, { journal }: Trunk): Promise<void> {
  const moves: BranchMoves = { number: journal.head.number, hash: journal.head.hash, since: 0, moves: [] };
  writeNote(await gitPath(clone, MOVES_NOTE), moves);
}

/** For a repository that takes in commits from a save, which may have been removed from their branch at any time. */
export async function forgetBranchMoves(clone: Clone): Promise<void> {
  await rm(await gitPath(clone, MOVES_NOTE), { force: true });
}
