import { Ci } from "../ci/ci.ts";
import { changedPaths } from "../objects/paths.ts";
import { type TrunkRepo, withPatch } from "../trunk/index.ts";
import { type PullSelector, selectPull } from "./changes.ts";
import { PullTracker } from "./tracker.ts";
import { diffRange } from "./view.ts";

/** What a pull request changes. The patch may be large, so it is made only on request, as a stream. */
export interface StreamedDiff {
  number: number;
  files: string[];
  withPatch<Result>(use: (patch: AsyncIterable<Buffer>) => Promise<Result>): Promise<Result>;
}

export async function readPullDiff(trunk: TrunkRepo, selector: PullSelector): Promise<StreamedDiff> {
  const pull = selectPull(trunk, await new PullTracker(new Ci(trunk)).current(), selector);
  const range = await diffRange(trunk, pull);
  const files = await changedPaths(trunk.reader(), range.before, range.after);
  return { number: pull.number, files, withPatch: (use) => withPatch(trunk, range, use) };
}
