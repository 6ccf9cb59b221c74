import * as v from "valibot";
import type { Machine, TransactionPosition } from "../journal/machine.ts";
import { countSchema, objectIdSchema } from "../objects/segment.ts";
import { summarizeNames } from "../text.ts";
import { pullRequestActionSchema, timeSchema } from "./run.ts";
import { cursorSchema } from "./state.ts";

// What is stored of a repo's pull requests. lib/pulls decides what to store.

const recordSchema = v.object({
  number: countSchema,
  /** The two branches, without `refs/heads/`. */
  head: v.string(),
  base: v.string(),
  title: v.string(),
  body: v.string(),
  draft: v.boolean(),
  author: v.string(),
  /** A push opened it, and nobody has run `pr create` for it since. */
  automatic: v.boolean(),
  /** Nobody gave it a title, so it takes that of its first commit, also after the branch is rewritten. */
  titleFromCommits: v.boolean(),
  state: v.picklist(["open", "merged", "closed"]),
  /** The tips of the two branches when the head last moved. */
  headSha: objectIdSchema,
  baseSha: objectIdSchema,
  commits: countSchema,
  /** The commit of the base that holds it, once it is merged. It is `null` if it was merged on GitHub. */
  mergedSha: v.nullable(objectIdSchema),
  /** The files in which a runner found `headSha` to conflict with the base, so that it started no `pull_request` run. */
  conflicts: v.nullable(v.array(v.string())),
  /** Someone closed it on purpose, so further pushes to its branch open no other. */
  dismissed: v.boolean(),
  createdAt: timeSchema,
  updatedAt: timeSchema,
  closedAt: v.nullable(timeSchema),
});
export type PullRecord = v.InferOutput<typeof recordSchema>;

/** Something that happened to a pull request, for which runners start workflows. */
const activitySchema = v.object({
  action: pullRequestActionSchema,
  actor: v.string(),
  time: timeSchema,
  /** If a push caused it: the place of that trigger, what the branch held before, and the options of `git push -o`. */
  push: v.optional(
    v.object({ trigger: cursorSchema, before: v.nullable(objectIdSchema), options: v.array(v.string()) }),
  ),
});
export type Activity = v.InferOutput<typeof activitySchema>;

/** An entry of the trunk's journal. The hash and the time tell where to go on if the trunk is restored from a backup. */
const followedSchema = v.object({ number: countSchema, hash: v.string(), time: timeSchema });
export type Followed = v.InferOutput<typeof followedSchema>;

const transactionSchema = v.variant("type", [
  /** Adds a pull request, or replaces the one with its number. */
  v.object({ type: v.literal("update"), pull: recordSchema, activity: v.optional(activitySchema) }),
  /** The pushes up to this entry of the trunk are taken into account, by the updates in the same entry. */
  v.object({ type: v.literal("follow"), followed: followedSchema }),
]);
export type PullsTransaction = v.InferOutput<typeof transactionSchema>;
export type PullUpdate = Extract<PullsTransaction, { type: "update" }>;

const stateSchema = v.object({
  followed: v.nullable(followedSchema),
  /** The place in this journal of the newest update that has an activity. */
  lastActivity: v.nullable(cursorSchema),
  /** By number. */
  pulls: v.array(recordSchema),
});
export type PullsState = v.InferOutput<typeof stateSchema>;

export const pullsMachine: Machine<PullsState, PullsTransaction> = {
  kind: "pulls",
  initial: { followed: null, lastActivity: null, pulls: [] },
  transaction: transactionSchema,
  apply,
  save: (state) => state,
  load: (saved) => v.parse(stateSchema, saved, { abortEarly: true }),
};

function apply(
  state: PullsState,
  transaction: PullsTransaction,
  { number: entry, index }: TransactionPosition,
): PullsState {
  if (transaction.type === "follow") return { ...state, followed: transaction.followed };
  const { pull, activity } = transaction;
  const at = state.pulls.findLastIndex(({ number }) => number === pull.number);
  return {
    ...state,
    pulls: at < 0 ? [...state.pulls, pull] : state.pulls.with(at, pull),
    lastActivity: activity ? { entry, index } : state.lastActivity,
  };
}

/** The state as it will be once these transactions have landed. Its `lastActivity` means nothing. */
export function previewPulls(state: PullsState, transactions: readonly PullsTransaction[]): PullsState {
  const position = { number: 0, index: 0, time: 0 };
  return transactions.reduce((before, transaction) => apply(before, transaction, position), state);
}

export function openPulls({ pulls }: PullsState): PullRecord[] {
  return pulls.filter(({ state }) => state === "open");
}

/** The pull request that is shown for a branch: the newest that is open, or else the newest. */
export function pullOfBranch(state: PullsState, branch: string): PullRecord | undefined {
  const isOfBranch = ({ head }: PullRecord): boolean => head === branch;
  return openPulls(state).findLast(isOfBranch) ?? state.pulls.findLast(isOfBranch);
}

export function describeConflict(pull: Pick<PullRecord, "number" | "base" | "conflicts">): string {
  const { number, base, conflicts } = pull;
  const files = conflicts && conflicts.length > 0 ? ` in ${summarizeNames(conflicts)}` : "";
  return `pull request #${number} conflicts with ${base}${files}`;
}
