import { Ci } from "../../ci/ci.ts";
import { changedPaths } from "../../objects/paths.ts";
import { selectPull } from "../../pulls/changes.ts";
import { PullTracker } from "../../pulls/tracker.ts";
import { diffRange } from "../../pulls/view.ts";
import { withPatch } from "../../trunk/git/diff.ts";
import type { InRepo, Scope } from "../types.ts";
import { pullSelectorOf } from "./pull-selection.ts";
import { usingRepo } from "./refs.ts";

/** What a pull request changes. The patch may be large, so it is made only on request, as a stream. */
export interface StreamedDiff {
  number: number;
  files: string[];
  withPatch<Result>(use: (patch: AsyncIterable<Buffer>) => Promise<Result>): Promise<Result>;
}

export function withPullDiff<Result>(
  scope: Scope,
  options: InRepo & { number?: number; head?: string },
  use: (diff: StreamedDiff) => Promise<Result>,
): Promise<Result> {
  return usingRepo(scope, options, ["number", "head"], async (trunk) => {
    const selector = await pullSelectorOf(scope, trunk, options);
    const pull = selectPull(trunk, await new PullTracker(new Ci(trunk)).current(), selector);
    const range = await diffRange(trunk, pull);
    const files = await changedPaths(trunk.reader(), range.before, range.after);
    return use({ number: pull.number, files, withPatch: (usePatch) => withPatch(trunk, range, usePatch) });
  });
}
