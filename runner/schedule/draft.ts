import { ciMachine } from "../../lib/ci/machine.ts";
import type { RunState } from "../../lib/ci/run.ts";
import { activeRun, type CiState } from "../../lib/ci/state.ts";
import type { CiTransaction } from "../../lib/ci/transaction.ts";

/** The transactions of a CI journal entry that is not appended yet, and the state that they would lead to. */
export class CiEntryDraft {
  readonly transactions: CiTransaction[] = [];
  readonly now: number;
  state: CiState;

  constructor(state: CiState, now: number) {
    this.state = state;
    this.now = now;
  }

  add(...transactions: CiTransaction[]): void {
    for (const transaction of transactions) {
      this.state = ciMachine.apply(this.state, transaction, { number: 0, index: 0, time: this.now });
      this.transactions.push(transaction);
    }
  }

  /** The run, unless it has completed. */
  unfinished(id: number): RunState | undefined {
    const run = activeRun(this.state, id);
    return run?.completedAt === null ? run : undefined;
  }
}
