import {
  openPulls,
  type PullRecord,
  type PullsState,
  type PullUpdate,
  previewPulls,
  pullOfBranch,
} from "../ci/pull-state.ts";
import { type PullRequestsMode, readPullRequestsMode } from "../ci/settings.ts";
import { DAY } from "../ci/state.ts";
import { hasCode } from "../errors.ts";
import { BRANCHES, shortName } from "../git/ref-name.ts";
import { CommitGraph, walkRange } from "../objects/commit-graph.ts";
import { isAncestor } from "../objects/history.ts";
import type { TrunkRepo, TrunkState } from "../trunk/index.ts";
import { isNamedAsBase } from "./base-filters.ts";
import type { BranchMove } from "./branch-moves.ts";
import { compareBranches, isRebasedCopy } from "./compare.ts";
import { hiddenPullRef } from "./refs.ts";
import { type Cause, changesForTips, newPull, updatePull } from "./updates.ts";

/**
 * Works out what pushes did to pull requests. It replays them in order, each against the branches as they were then, so
 * the result does not depend on how soon anyone looks.
 */
export class PushFollower {
  readonly updates: PullUpdate[] = [];
  readonly #trunk: TrunkRepo;
  /** The trunk after the last of the pushes. */
  readonly #latest: TrunkState;
  /** The branches that the pushes move, as they are at the current point of the replay. */
  readonly #tips = new Map<string, string | null>();
  #state: PullsState;
  #mode: PullRequestsMode | undefined;

  constructor(trunk: TrunkRepo, latest: TrunkState, state: PullsState) {
    this.#trunk = trunk;
    this.#latest = latest;
    this.#state = state;
  }

  async replay(entries: readonly BranchMove[][]): Promise<void> {
    for (const { branch, before } of entries.flat().reverse()) this.#tips.set(branch, before);
    for (const moves of entries) {
      for (const { branch, after } of moves) this.#tips.set(branch, after);
      // Bases go first, so that a push that merges a branch and deletes it counts as a merge.
      for (const move of moves) await unlessCollected(this.#followBase(move));
      for (const move of moves) await unlessCollected(this.#followHead(move));
    }
    const cause = { actor: "trunks", time: this.#trunk.storage.world.now() };
    for (const pull of openPulls(this.#state)) await unlessCollected(this.#reconcile(pull, cause));
  }

  /** Marks as merged the pull requests whose heads this move brought into their base. Deleting a base closes them. */
  async #followBase(move: BranchMove): Promise<void> {
    const { branch, before, after } = move;
    const pulls = openPulls(this.#state).filter(({ base }) => base === branch);
    if (pulls.length === 0) return;
    const cause = causeOf(move);
    if (after === null) {
      for (const pull of pulls) this.#add(updatePull(pull, { state: "closed" }, "closed", cause));
      return;
    }
    const reader = this.#trunk.reader();
    // One walk over the new commits answers for every pull request, however many are open.
    const arrived =
      before && (await unlessCollected(walkRange(new CommitGraph(reader), { from: [after], exclude: [before] })));
    const ids = arrived ? new Set(arrived.map(({ id }) => id)) : undefined;
    for (const pull of pulls) {
      const headSha = this.#tipOf(pull.head) ?? pull.headSha;
      if (ids ? ids.has(headSha) : await isAncestor(reader, headSha, after)) {
        this.#add(updatePull(pull, { state: "merged", headSha, mergedSha: after }, "closed", cause));
      }
    }
  }

  async #followHead(move: BranchMove): Promise<void> {
    const { branch, ref, after, time } = move;
    // A push starts no run once it is a day old, so of such pushes only each branch's last one matters.
    const isOutdated = this.#trunk.storage.world.now() - time > DAY && after !== this.#latest.refs.get(ref)?.id;
    if (after !== null && isOutdated) return;
    const pulls = openPulls(this.#state).filter(({ head }) => head === branch);
    for (const pull of pulls) await this.#moveHead(pull, after, causeOf(move));
    const last = pullOfBranch(this.#state, branch);
    if (after === null && last?.dismissed) this.#add({ type: "update", pull: { ...last, dismissed: false } });
    if (after !== null && !move.isImport) await this.#openAutomatically(branch, after, causeOf(move));
  }

  async #moveHead(pull: PullRecord, headSha: string | null, cause: Cause): Promise<void> {
    const baseSha = this.#tipOf(pull.base);
    if (headSha === null || baseSha === null) return this.#add(updatePull(pull, { state: "closed" }, "closed", cause));
    if (headSha === pull.headSha) return;
    const tips = { ...pull, headSha, baseSha };
    const comparison = await compareBranches(this.#trunk, this.#state, tips);
    if (comparison.status === "ahead" || comparison.status === "already-merged") {
      return this.#add(updatePull(pull, changesForTips(pull, tips, comparison), "synchronize", cause));
    }
    // If the base contains the new head, the branch was either rebased and merged, or reset. A reset merges nothing.
    const isMerged = comparison.status === "contained" && (await this.#reachedBase(pull, headSha));
    const ending: Partial<PullRecord> = isMerged
      ? { state: "merged", headSha, mergedSha: baseSha }
      : { state: "closed" };
    this.#add(updatePull(pull, ending, "closed", cause));
  }

  async #reachedBase({ headSha: before }: PullRecord, after: string): Promise<boolean> {
    const hasReached = async (): Promise<boolean> =>
      (await isAncestor(this.#trunk.reader(), before, after)) || isRebasedCopy(this.#trunk, before, after);
    return (await unlessCollected(hasReached())) ?? false;
  }

  async #openAutomatically(head: string, headSha: string, cause: Cause): Promise<void> {
    const { defaultBranch, protectedRefs } = this.#latest;
    const base = shortName(defaultBranch ?? "");
    const baseSha = this.#tipOf(base);
    const last = pullOfBranch(this.#state, head);
    if (last?.state === "open" || last?.dismissed) return;
    if (baseSha === null || head === base || protectedRefs.includes(BRANCHES + head)) return;
    this.#mode ??= await readPullRequestsMode(this.#trunk);
    if (this.#mode === "manual") return;
    const tips = { head, base, headSha, baseSha };
    const comparison = await compareBranches(this.#trunk, this.#state, tips);
    if (comparison.status !== "ahead") return;
    for (const commit of [baseSha, headSha]) if (await isNamedAsBase(this.#trunk.reader(), commit, head)) return;
    this.#add(updatePull(newPull(this.#trunk, this.#state, tips, comparison, cause), {}, "opened", cause));
  }

  /** Handles changes that come without a push: a merge on GitHub, or a branch that a restored backup has set back. */
  async #reconcile(pull: PullRecord, cause: Cause): Promise<void> {
    const headSha = this.#tipOf(pull.head);
    const mergedHead = this.#latest.refs.get(hiddenPullRef(pull.number, "merged"))?.id;
    if (!mergedHead) return this.#moveHead(pull, headSha, cause);
    const baseSha = this.#tipOf(pull.base) ?? pull.baseSha;
    this.#add(updatePull(pull, { state: "merged", headSha: mergedHead, baseSha }, "closed", cause));
    if (headSha !== null) await this.#openAutomatically(pull.head, headSha, { ...cause, actor: pull.author });
  }

  #tipOf(branch: string): string | null {
    const replayed = this.#tips.get(branch);
    return replayed === undefined ? (this.#latest.refs.get(BRANCHES + branch)?.id ?? null) : replayed;
  }

  #add(update: PullUpdate): void {
    this.updates.push(update);
    this.#state = previewPulls(this.#state, [update]);
  }
}

function causeOf({ pusher, time, entry, index, before, options }: BranchMove): Cause {
  return { actor: pusher.name, time, push: { trigger: { entry, index }, before, options } };
}

/** An overwritten commit may be garbage-collected before its push is replayed. That push is then skipped. */
export async function unlessCollected<Result>(reading: Promise<Result>): Promise<Result | undefined> {
  try {
    return await reading;
  } catch (error) {
    if (hasCode(error, "not_found") && !("url" in error.data)) return undefined;
    throw error;
  }
}
