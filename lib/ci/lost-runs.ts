import { summarizeNames } from "../text.ts";
import type { CiState } from "./state.ts";

// The id of a run that was lost, to damage or to a restore, is never given out again. So ids can have gaps.

export function isLostRun({ lostRuns }: CiState, id: number): boolean {
  return lostRuns.some(([first, last]) => first <= id && id <= last);
}

export function countRuns({ firstRun, nextRun, lostRuns }: CiState): number {
  const lost = lostRuns.map(([first, last]) => Math.max(last - Math.max(first, firstRun) + 1, 0));
  return lost.reduce((left, count) => left - count, nextRun - firstRun);
}

/** The id of the run that is `count` places from the end, skipping lost ids. With 1, that is the newest run. */
export function idOfNewest({ nextRun, lostRuns }: CiState, count: number): number {
  return lostRuns.reduceRight((id, [first, last]) => (last >= id ? id - (last - first + 1) : id), nextRun - count);
}

/** Such as "3, 7 to 9". */
export function describeRanges(ranges: readonly (readonly [number, number])[]): string {
  return summarizeNames(ranges.map(([first, last]) => (first === last ? `${first}` : `${first} to ${last}`)));
}
