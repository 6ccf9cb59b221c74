import type { PullsState } from "../ci/pull-state.ts";
import { parseCommit } from "../objects/commit.ts";
import { CommitGraph, walkRange } from "../objects/commit-graph.ts";
import { mergeBase } from "../objects/history.ts";
import { rootOf } from "../objects/paths.ts";
import type { TrunkRepo } from "../trunk/index.ts";

export const MAX_TITLE_LENGTH = 256;

export interface BranchTips {
  head: string;
  base: string;
  headSha: string;
  baseSha: string;
}

/**
 * How a head compares with a base:
 * - `unrelated`: they share no history;
 * - `contained`: the base has every commit of the head;
 * - `already-merged`: an earlier pull request was squashed or rebased into the base, and the head adds nothing to it;
 * - `ahead`: the head has work that the base lacks.
 */
export interface Comparison {
  status: "unrelated" | "contained" | "already-merged" | "ahead";
  /** How many commits the head has that the base lacks. */
  commits: number;
  /** The subject of the first commit that no earlier pull request has merged. */
  title: string;
}

export async function compareBranches(trunk: TrunkRepo, state: PullsState, tips: BranchTips): Promise<Comparison> {
  const { head, base, headSha, baseSha } = tips;
  const reader = trunk.reader();
  const common = await mergeBase(reader, baseSha, headSha);
  if (!common || common === headSha) return { status: common ? "contained" : "unrelated", commits: 0, title: head };

  const graph = new CommitGraph(reader);
  const all = await walkRange(graph, { from: [headSha], exclude: [baseSha] });
  const mergedHeads = state.pulls
    .filter((pull) => pull.state === "merged" && pull.mergedSha === null && pull.head === head && pull.base === base)
    .map((pull) => pull.headSha);
  // After a squash or a rebase the base holds that work, but not its commits. Those may have been collected since.
  const merged = mergedHeads.length > 0 ? [...(await reader.has(mergedHeads))] : [];
  const unmerged = merged.length > 0 ? await walkRange(graph, { from: [headSha], exclude: [baseSha, ...merged] }) : all;
  const first = unmerged.findLast(({ parents }) => parents.length < 2);
  const addsNothing =
    mergedHeads.length > 0 && (!first || (await rootOf(reader, headSha)) === (await rootOf(reader, baseSha)));

  const { message } = parseCommit(await reader.body(first?.id ?? headSha, "commit"));
  const title = (message.trim().split(/\r?\n/, 1)[0] || head).slice(0, MAX_TITLE_LENGTH);
  return { status: addsNothing ? "already-merged" : "ahead", commits: all.length, title };
}

/** Whether one commit is a rebased copy of the other, as far as its author, date and message tell. */
export async function isRebasedCopy(trunk: TrunkRepo, one: string, other: string): Promise<boolean> {
  const [first, second] = (await trunk.reader().readMany([one, other])).map(({ body }) => {
    const { author, message } = parseCommit(body);
    return JSON.stringify([author.email, author.time, message]);
  });
  return first === second;
}
