import type { Ci } from "../ci/ci.ts";
import { type Followed, type PullsState, type PullsTransaction, previewPulls } from "../ci/pull-state.ts";
import { type PullRequestsMode, writePullRequestsMode } from "../ci/settings.ts";
import { hasCode } from "../errors.ts";
import type { AppendProposal } from "../journal/journal.ts";
import type { JournalHead } from "../journal/machine.ts";
import type { TrunkState } from "../trunk/index.ts";
import { readNewMoves } from "./branch-moves.ts";
import { PushFollower } from "./follow.ts";

/** Pushes that change no pull request cost no write, until this many entries would have to be read again. */
const MAX_UNRECORDED_ENTRIES = 32;

/** What the pushes up to `head` have done that the journal of pull requests does not hold yet. */
interface Unrecorded {
  head: JournalHead<TrunkState>;
  transactions: PullsTransaction[];
  isWorthWriting: boolean;
}

/**
 * Keeps the pull requests of one repo up to date with its branches. A push does not write to their journal. The next
 * runner or command that reads them records the effects of the new pushes. It stores its position in the trunk's
 * journal in the same entry, so that no push is recorded twice or missed.
 */
export class PullTracker {
  readonly ci: Ci;
  /** How far this object has followed the trunk without finding anything to record, and from which state. */
  #checked: { state: PullsState; followed: Followed } | undefined;

  constructor(ci: Ci) {
    this.ci = ci;
  }

  /**
   * Records the effects of new pushes, and returns the head of the trunk's journal up to which it did. The caller must
   * just have refreshed the trunk and the journal of pull requests.
   */
  async followPushes(): Promise<JournalHead<TrunkState>> {
    let { head } = this.ci.trunk.journal;
    const propose = async (state: PullsState): Promise<PullsTransaction[]> => {
      const unrecorded = await this.#unrecorded(state);
      head = unrecorded.head;
      return unrecorded.isWorthWriting ? unrecorded.transactions : [];
    };
    await this.ci.pulls.append(propose, { refresh: false });
    return head;
  }

  /** The pull requests as of the last read of the trunk. It also works with read-only access to the storage. */
  async current(): Promise<PullsState> {
    const state = await this.ci.pulls.refresh();
    const { transactions, isWorthWriting } = await this.#unrecorded(state);
    if (!isWorthWriting) return state;
    try {
      return await this.change(() => []);
    } catch (error) {
      if (!hasCode(error, "denied", "storage_failed")) throw error;
      return previewPulls(state, transactions);
    }
  }

  /** As `current`, but it never writes. */
  async preview(): Promise<PullsState> {
    const state = await this.ci.pulls.refresh();
    return previewPulls(state, (await this.#unrecorded(state)).transactions);
  }

  /** Records the effects of new pushes and then the change, in one entry, and wakes the runners. */
  async change(propose: AppendProposal<PullsState, PullsTransaction>): Promise<PullsState> {
    const { pulls, trunk } = this.ci;
    const appended = await pulls.append(async (state) => {
      const { transactions } = await this.#unrecorded(state);
      return [...transactions, ...(await propose(previewPulls(state, transactions)))];
    });
    if (appended) await trunk.storage.hint(trunk.name);
    return appended?.state ?? pulls.head.state;
  }

  /** The pushes until now are dealt with first, so that the mode applies only to later ones. */
  async setMode(mode: PullRequestsMode): Promise<void> {
    await this.change(() => []);
    await writePullRequestsMode(this.ci.trunk, mode);
  }

  async #unrecorded(state: PullsState): Promise<Unrecorded> {
    const { trunk } = this.ci;
    // Someone else may have followed a push that we have yet to see.
    if (state.followed && state.followed.number > trunk.journal.head.number) await trunk.require();
    const { head } = trunk.journal;
    const since = this.#checked?.state === state ? this.#checked.followed : state.followed;
    const { entries, followed } = await readNewMoves(trunk, head, since);
    const follower = new PushFollower(trunk, head.state, state);
    await follower.replay(entries);
    const { updates } = follower;
    if (updates.length === 0) this.#checked = { state, followed };
    const progress: PullsTransaction[] = followed.hash === state.followed?.hash ? [] : [{ type: "follow", followed }];
    const distance = Math.abs(head.number - (state.followed?.number ?? 0));
    return {
      head,
      transactions: [...updates, ...progress],
      isWorthWriting: updates.length > 0 || distance >= MAX_UNRECORDED_ENTRIES,
    };
  }
}
