import type { Ci } from "./ci.ts";
import type { Activity, PullRecord } from "./pull-state.ts";
import type { Cursor } from "./state.ts";
import { isBefore } from "./triggers.ts";

/** An activity, with its place in the journal of pull requests and the pull request's state after it. */
export interface PullEvent extends Activity {
  place: Cursor;
  pull: PullRecord;
}

/** Whether something has happened to a pull request that no runner has started workflows for yet. */
export function hasPendingPullEvents({ pulls, state }: Ci, cursor: Cursor = state.pullCursor): boolean {
  const { lastActivity } = pulls.head.state;
  return lastActivity !== null && !isBefore(lastActivity, cursor);
}

/** The events from the cursor on, as far as the journal of pull requests has been read. */
export async function* pendingPullEvents(ci: Ci, cursor: Cursor): AsyncGenerator<PullEvent> {
  if (!hasPendingPullEvents(ci, cursor)) return;
  for await (const { number: entry, transactions } of ci.pulls.entries(cursor.entry)) {
    for (const [index, transaction] of transactions.entries()) {
      if (transaction.type !== "update" || !transaction.activity || isBefore({ entry, index }, cursor)) continue;
      yield { ...transaction.activity, place: { entry, index }, pull: transaction.pull };
    }
  }
}
