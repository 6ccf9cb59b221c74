import { type Bookmark, readBookmark, writeBookmark } from "../../lib/ci/bookmark.ts";
import type { Ci } from "../../lib/ci/ci.ts";
import { describeRanges } from "../../lib/ci/lost-runs.ts";
import { findPullCursor, findRewind, hasPassedLostEntries, markOf } from "../../lib/ci/rewind.ts";
import { nextNumber } from "../../lib/ci/state.ts";
import type { CiTransaction } from "../../lib/ci/transaction.ts";
import { isBefore } from "../../lib/ci/triggers.ts";
import { readBaseline } from "../../lib/journal/baseline.ts";
import { readIntactEntry } from "../../lib/journal/entry.ts";
import type { Journal } from "../../lib/journal/journal.ts";
import type { JournalHead } from "../../lib/journal/machine.ts";

/** In a repo that always has active runs, the bookmark is moved at most this often. */
const BOOKMARK_MS = 10_000;
const CAUSE = "as after a restore from a backup";

/** Notices when a repo's trunk, runs or pull requests have gone back to an earlier state, and lets CI go on from there. */
export class RestoreMonitor {
  readonly #ci: Ci;
  readonly #warn: (message: string) => void;
  /** The rollbacks that have been dealt with. */
  readonly #handled = new WeakSet<JournalHead<unknown>>();
  /** The entry behind the cursor, when it was last found in the trunk. */
  #verifiedMark: string | undefined;
  #bookmark: Promise<Bookmark | undefined> | undefined;
  #bookmarkedAt: number | undefined;

  constructor(ci: Ci, warn: (message: string) => void) {
    this.#ci = ci;
    this.#warn = warn;
    // It is read in parallel with the journals, so it adds no round trip.
    this.#bookmark = readBookmark(ci).catch(() => undefined);
  }

  /** The journals must just have been read. True if runs were lost, so that what is cached about them is stale. */
  async recover(): Promise<boolean> {
    const hasLostRuns = await this.#recoverRuns();
    await this.#recoverCursor();
    await this.#recoverPullCursor();
    return hasLostRuns;
  }

  /** Call this after each entry that this runner appends. It moves the bookmark when that is due. */
  async noteAppended(transactions: readonly CiTransaction[]): Promise<void> {
    const { trunk, state, world } = this.#ci;
    if (String(state.lastPassed) === String(markOf(trunk.journal.head)) && !this.#newRollback(trunk.journal)) {
      this.#verifiedMark = String(state.lastPassed);
    }
    const isStale = this.#bookmarkedAt === undefined || world.elapsed() - this.#bookmarkedAt >= BOOKMARK_MS;
    const isDue = isStale && transactions.some(({ type }) => type === "archive");
    if (state.nextRun === 1 || (state.runs.length > 0 && !isDue)) return;
    this.#bookmarkedAt = world.elapsed();
    await writeBookmark(this.#ci);
  }

  /** The runs that are gone cannot be brought back. Their ids and numbers are skipped, and their pushes are built again. */
  async #recoverRuns(): Promise<boolean> {
    const ci = this.#ci;
    const rollback = this.#newRollback(ci.journal);
    const before = rollback ?? (await this.#bookmark);
    if (before && (await this.#isLost(before))) {
      const { nextRun, numbers } = before.state;
      const firstLost = ci.state.nextRun;
      await ci.journal.append((state) => {
        const isBehind = state.nextRun < nextRun || numbers.some(([path, last]) => nextNumber(state, path) <= last);
        return isBehind ? [{ type: "skip", nextRun, numbers }] : [];
      });
      const lost = firstLost < nextRun ? ` These runs are gone: ${describeRanges([[firstLost, nextRun - 1]])}.` : "";
      const next = "Pushes of the last day that it no longer knows are built again.";
      this.#warn(`its CI state no longer has journal entry ${before.number}, ${CAUSE}.${lost} ${next}`);
      await writeBookmark(ci);
    }
    this.#bookmark = undefined;
    if (rollback) this.#handled.add(rollback);
    return rollback !== undefined;
  }

  async #isLost({ number, hash }: Pick<JournalHead<unknown>, "number" | "hash">): Promise<boolean> {
    const ci = this.#ci;
    const { store, machine } = ci.journal;
    // Another runner may have written that entry since we read the journal.
    if (number > ci.journal.head.number) await ci.refresh();
    const entry = number === ci.journal.head.number ? ci.journal.head : await readIntactEntry(store, machine, number);
    if (number <= ci.journal.head.number && (!entry || entry.hash === hash)) return false;
    const [baseline, trunk] = await Promise.all([readBaseline(store, machine), ci.trunk.refresh()]);
    // Neither a repair nor the deletion of the repo is a restore.
    return (baseline?.rebuiltAt ?? -1) <= number && trunk.status === "live" && trunk.id === ci.trunkId;
  }

  async #recoverCursor(): Promise<void> {
    const ci = this.#ci;
    const { trunk } = ci;
    const isVerified = ci.state.lastPassed && String(ci.state.lastPassed) === this.#verifiedMark;
    if (isVerified && !this.#newRollback(trunk.journal)) return;
    // The trunk was read in parallel with the CI journal, so it may merely be older than that. It is read again to be sure.
    const rewound =
      (await hasPassedLostEntries(trunk, ci.state)) &&
      (await ci.journal.append(async (state) => {
        const isSameRepo = (await trunk.refresh()).id === ci.trunkId;
        return isSameRepo && (await hasPassedLostEntries(trunk, state)) ? [await findRewind(ci, state)] : [];
      }));
    const rollback = this.#newRollback(trunk.journal);
    if (rewound) {
      const next = `CI goes on from entry ${rewound.state.cursor.entry}.`;
      this.#warn(`it no longer has pushes that CI has seen, ${CAUSE}. ${next} Push the lost work again from a clone.`);
    } else if (rollback?.state.id === ci.trunkId) {
      this.#warn(`it no longer follows from journal entry ${rollback.number}, ${CAUSE} or a repair. CI goes on.`);
    }
    if (rollback) this.#handled.add(rollback);
    this.#verifiedMark = String(ci.state.lastPassed);
  }

  async #recoverPullCursor(): Promise<void> {
    const ci = this.#ci;
    const isBeyondEnd = (): boolean => isBefore({ entry: ci.pulls.head.number + 1, index: 0 }, ci.state.pullCursor);
    if (isBeyondEnd()) await ci.pulls.refresh();
    const rollback = this.#newRollback(ci.pulls);
    if (!rollback && !isBeyondEnd()) return;
    const moved = await ci.journal.append(async ({ pullCursor: before }) => {
      await ci.pulls.refresh();
      const pullCursor = await findPullCursor(ci);
      // A repair leaves the cursor valid, as it only adds an entry.
      const isRepair =
        !isBeyondEnd() &&
        ((await readBaseline(ci.pulls.store, ci.pulls.machine))?.rebuiltAt ?? -1) > (rollback?.number ?? -1);
      return !isRepair && isBefore(pullCursor, before) ? [{ type: "consume-pulls", pullCursor }] : [];
    });
    if (moved) this.#warn(`its pull requests have gone back to an earlier state, ${CAUSE}. CI goes on from there.`);
    if (rollback) this.#handled.add(rollback);
  }

  #newRollback<State>({
    rolledBackFrom,
  }: Pick<Journal<State, unknown>, "rolledBackFrom">): JournalHead<State> | undefined {
    return rolledBackFrom && !this.#handled.has(rolledBackFrom) ? rolledBackFrom : undefined;
  }
}
