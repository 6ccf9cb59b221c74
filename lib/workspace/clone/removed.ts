import { rm } from "node:fs/promises";
import { boundaryOf, listCommits, type ParentMap } from "../../git/commit-graph.ts";
import { gitLines } from "../../git/git.ts";
import { type Repository, revisions } from "../../git/repository.ts";
import {
  type BranchMoves,
  branchMovesSchema,
  readJournalBranchMoves,
  rewrittenTips,
  type TrunkRepo,
} from "../../trunk/index.ts";
import { readStateFile, writeStateFile } from "../state-file.ts";
import { type Clone, gitPath, repositoryOf } from "./clone.ts";

const MOVES_FILE = "trunks/branch-moves.json";

/** Finds which of a clone's commits were in the storage until someone rewrote or deleted their branch. */
export class RemovedCommits {
  private constructor(
    private readonly repository: Repository,
    private readonly graph: ParentMap,
    private readonly moves: BranchMoves,
  ) {}

  /** `graph` has the commits in question, and is not empty. The trunk has just been read. */
  static async among(clone: Clone, trunk: TrunkRepo, graph: ParentMap): Promise<RemovedCommits> {
    const [repository, path] = await Promise.all([repositoryOf(clone), gitPath(clone, MOVES_FILE)]);
    const lines = await gitLines(["rev-list", "--no-walk=unsorted", "--timestamp", "--stdin"], {
      ...repository.git,
      input: revisions(graph.keys()),
    });
    // A commit cannot have been pushed before it was made, so older journal entries need not be read.
    const since = lines.reduce((oldest, line) => Math.min(oldest, Number.parseInt(line, 10) * 1000), Date.now());
    const earlier = readStateFile(path, branchMovesSchema);
    const moves = await readJournalBranchMoves(trunk, since, earlier);
    if (moves !== earlier) writeStateFile(path, moves);
    return new RemovedCommits(repository, graph, moves);
  }

  /** The commits that were removed from this branch (a full ref name), or without an argument from any branch. */
  from(ref?: string): Promise<Set<string>> {
    return this.#behind(rewrittenTips(this.moves, { ref }));
  }

  /** The commits that a force push removed from any branch. */
  overwritten(): Promise<Set<string>> {
    return this.#behind(rewrittenTips(this.moves, { onlyForced: true }));
  }

  async #behind(tips: readonly string[]): Promise<Set<string>> {
    if (tips.length === 0) return new Set();
    const own = await listCommits(this.repository, this.graph.keys(), [...tips, ...boundaryOf(this.graph)]);
    return new Set([...this.graph.keys()].filter((id) => !own.has(id)));
  }
}

/** The removed commits that have also been garbage collected, so that a push would store them again. */
export async function purgedAmong(trunk: TrunkRepo, removed: Iterable<string>): Promise<string[]> {
  const ids = [...removed];
  const held = ids.length > 0 ? await trunk.reader().has(ids) : new Set();
  return ids.filter((id) => !held.has(id));
}

/** Starts the cache of branch moves in a new, empty clone. Earlier moves cannot affect what it will fetch. */
export async function startBranchMoves(clone: Clone, { journal }: TrunkRepo): Promise<void> {
  const moves: BranchMoves = { number: journal.head.number, hash: journal.head.hash, since: 0, moves: [] };
  writeStateFile(await gitPath(clone, MOVES_FILE), moves);
}

/** Clears that cache after a restore, since a save's commits may have been removed from their branch at any time. */
export async function forgetBranchMoves(clone: Clone): Promise<void> {
  await rm(await gitPath(clone, MOVES_FILE), { force: true });
}
