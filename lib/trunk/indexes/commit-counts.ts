import * as v from "valibot";
import { type CommitNode, CommitQueue } from "../../objects/commit-graph.ts";
import { countSchema, objectIdSchema } from "../../objects/segment.ts";
import type { Store } from "../../store/store.ts";
import { readStoredIndex, writeStoredIndex } from "./stored.ts";

/** A walk over this many commits is worth sparing the next reader. */
export const LONG_WALK = 256;
/** A shorter history is counted without asking the storage. */
const SHORT_WALK = 32;
const MAX_STORED_COUNTS = 256;

const countsSchema = v.object({ format: v.literal(1), counts: v.array(v.tuple([objectIdSchema, countSchema])) });

export interface CommitSource {
  load(ids: readonly string[]): Promise<CommitNode[]>;
}

/**
 * How many commits `head` leads to, itself included. That never changes for a commit, so a long walk stores some counts,
 * and later walks stop at them. Those of commits for which `isPrivate` holds are not stored.
 */
export async function countCommits(
  store: Store,
  source: CommitSource,
  head: string,
  isPrivate: (id: string) => boolean = () => false,
): Promise<number> {
  const queue = new CommitQueue();
  const queued = new Set<string>();
  const enqueue = async (ids: readonly string[]): Promise<void> => {
    for (const node of await source.load(ids)) {
      if (!queued.has(node.id)) queue.push(node);
      queued.add(node.id);
    }
  };
  /** Commits through which all older history is reached, each with the number of commits that are not part of that. */
  const cuts: [id: string, newer: number][] = [];
  let known: Map<string, number> | undefined;
  let total: number | undefined;
  let walked = 0;
  let hasMetRoot = false;

  await enqueue([head]);
  for (let node = queue.pop(); node; node = queue.pop()) {
    // If every path from the walked commits leads to this one, none of them is its ancestor, whatever their dates say.
    const isCut = queued.size === walked + 1 && !hasMetRoot;
    // The cuts that are kept thin out with age, so a branch from n commits ago walks about 2n.
    if (isCut && walked >= 2 * (cuts.at(-1)?.[1] ?? 0) && !isPrivate(node.id)) cuts.push([node.id, walked]);
    if (walked === SHORT_WALK) known = new Map((await readStoredIndex(store, "commits", countsSchema))?.counts);
    const candidates = walked === SHORT_WALK ? [...cuts] : [];
    if (isCut) candidates.push([node.id, walked]);
    const counted = candidates.find(([id]) => known?.has(id));
    total = counted && counted[1] + (known?.get(counted[0]) ?? 0);
    if (total !== undefined) break;
    walked++;
    hasMetRoot ||= node.parents.length === 0;
    await enqueue(node.parents);
  }

  const count = total ?? walked;
  if (walked >= LONG_WALK && cuts.length > 0) {
    const counts = new Map([...cuts.map(([id, newer]) => [id, count - newer] as const), ...(known ?? [])]);
    await writeStoredIndex(store, "commits", { format: 1, counts: [...counts].slice(0, MAX_STORED_COUNTS) });
  }
  return count;
}
