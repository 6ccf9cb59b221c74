import * as v from "valibot";
import { mapConcurrently } from "../concurrently.ts";
import { hasCode } from "../errors.ts";
import { BRANCHES } from "../git/ref-name.ts";
import { objectIdSchema } from "../objects/segment.ts";
import { refUpdatesIn } from "./transaction.ts";
import type { TrunkRepo } from "./trunk.ts";

// Only the journal can tell commits that someone removed from commits that the storage lost. A force push or a deletion
// leaves an entry, whereas a restore from backup removes the entries together with the commits.

const moveSchema = v.object({
  ref: v.string(),
  /** The commit that the branch pointed at before. */
  from: objectIdSchema,
  how: v.picklist(["forward", "force", "delete"]),
});
type BranchMove = v.InferOutput<typeof moveSchema>;

export const branchMovesSchema = v.object({
  /** The last entry that was read. */
  number: v.number(),
  hash: v.nullable(v.string()),
  /** No move after this time is missing. */
  since: v.number(),
  /** Newest first. */
  moves: v.array(moveSchema),
});
export type BranchMoves = v.InferOutput<typeof branchMovesSchema>;

/** Writers' clocks differ, so reading stops only after this many entries in a row that are a day too old. */
const BATCH = 64;
const CLOCK_SLACK_MS = 24 * 60 * 60 * 1000;

/** How the branches have moved since a time. With an `earlier` result, only the entries after it are read. */
export async function readJournalBranchMoves(
  trunk: TrunkRepo,
  since: number,
  earlier?: BranchMoves,
): Promise<BranchMoves> {
  const { number, hash } = trunk.journal.head;
  let known = earlier && earlier.since <= since && earlier.number <= number ? earlier : undefined;
  if (known?.number === number && known.hash === hash) return known;

  const moves: BranchMove[] = [];
  let tooOld = 0;
  for (let last = number; last >= 0 && tooOld < BATCH; ) {
    const first = Math.max(last - BATCH + 1, known?.number ?? 0, 0);
    for (const entry of (await readableEntries(trunk, first, last)).reverse()) {
      if (entry && entry.hash === known?.hash) {
        return { number, hash, since: known.since, moves: [...moves, ...known.moves] };
      }
      tooOld = entry && entry.time >= since - CLOCK_SLACK_MS ? 0 : tooOld + 1;
      for (const { ref, old, new: now, forced } of refUpdatesIn(entry?.transactions ?? []).reverse()) {
        if (old && ref.startsWith(BRANCHES))
          moves.push({ ref, from: old, how: now === null ? "delete" : forced ? "force" : "forward" });
      }
    }
    // Its last entry is not in this journal, so the storage was restored or the repo was made anew.
    if (first === known?.number) known = undefined;
    last = first - 1;
  }
  return { number, hash, since: tooOld < BATCH ? 0 : since, moves };
}

export interface RewriteFilter {
  /** Only this branch, as a full ref name. */
  ref?: string;
  /** Count force pushes alone, and no deletions. */
  onlyForced?: boolean;
}

/** The commits that branches pointed at before a force push or a deletion. Some may still be on a branch. */
export function rewrittenTips({ moves }: BranchMoves, filter: RewriteFilter = {}): string[] {
  const rewritten = new Set<string>();
  const tips: string[] = [];
  for (const { ref, from, how } of moves) {
    if (how === "force" || (how === "delete" && !filter.onlyForced)) rewritten.add(ref);
    if (rewritten.has(ref) && ref === (filter.ref ?? ref)) tips.push(from);
  }
  return tips;
}

/** Whether an entry from the number `first` on deleted the ref while it held this commit. */
export async function wasDeleted(trunk: TrunkRepo, ref: string, commit: string, first: number): Promise<boolean> {
  for (let last = trunk.journal.head.number; last >= first; last -= BATCH) {
    const entries = await readableEntries(trunk, Math.max(last - BATCH + 1, first), last);
    const updates = entries.flatMap((entry) => refUpdatesIn(entry?.transactions ?? []));
    if (updates.some((update) => update.ref === ref && update.old === commit && update.new === null)) return true;
  }
  return false;
}

type ReadableEntry = Awaited<ReturnType<TrunkRepo["journal"]["entry"]>> | undefined;

/** Oldest first. A repo works without its old entries, so one that is lost or has expired is no error here. */
function readableEntries({ journal }: TrunkRepo, first: number, last: number): Promise<ReadableEntry[]> {
  const numbers = Array.from({ length: last - first + 1 }, (_, index) => first + index);
  return mapConcurrently(numbers, 16, (number) =>
    journal.entry(number).catch((error: unknown) => (hasCode(error, "damaged") ? undefined : Promise.reject(error))),
  );
}
