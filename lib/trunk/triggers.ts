import { isBranchOrTag } from "../git/ref-name.ts";
import type { JournalEntry } from "../journal/entry.ts";
import type { Pusher, RefUpdate, Transaction } from "./transaction.ts";

export const TRIGGERS = "refs/triggers/";

/** A move of a branch or tag, which may start CI. It is derived from the journal entry, so it cannot be lost alone. */
export interface Trigger {
  /** `refs/triggers/<entry>.<index>` */
  name: string;
  entry: number;
  index: number;
  ref: string;
  before: string | null;
  after: string | null;
  /** `after`, or what it leads to if it is an annotated tag. */
  commit: string | null;
  forced: boolean;
  pusher: Pusher;
  /** Given with `git push -o`. */
  options: string[];
  time: number;
}

export function triggerName({ entry, index }: Pick<Trigger, "entry" | "index">): string {
  return `${TRIGGERS}${entry}.${index}`;
}

export function yieldsTrigger({ ref }: Pick<RefUpdate, "ref">): boolean {
  return isBranchOrTag(ref);
}

export function triggersOf({ number, time, transactions }: JournalEntry<Transaction>): Trigger[] {
  return transactions
    .filter((transaction) => transaction.type === "push")
    .flatMap(({ updates, pusher, options }) =>
      updates.filter(yieldsTrigger).map((update) => ({ update, pusher, options })),
    )
    .map(({ update, pusher, options }, index) => ({
      name: triggerName({ entry: number, index }),
      entry: number,
      index,
      ref: update.ref,
      before: update.old,
      after: update.new,
      commit: update.peeled ?? update.new,
      forced: update.forced ?? false,
      pusher,
      options,
      time,
    }));
}
