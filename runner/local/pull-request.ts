import type { Ci } from "../../lib/ci/ci.ts";
import { describeConflict } from "../../lib/ci/pull-state.ts";
import type { RunEvent } from "../../lib/ci/run.ts";
import { TrunksError } from "../../lib/errors.ts";
import { BRANCHES, shortName } from "../../lib/git/ref-name.ts";
import { compareBranches } from "../../lib/pulls/compare.ts";
import { pullRunEvent } from "../../lib/pulls/run-event.ts";
import { storeTestMerge } from "../../lib/pulls/test-merge.ts";
import { newPull } from "../../lib/pulls/updates.ts";
import type { PullRequestEventName } from "../workflow/model.ts";
import type { Checkout } from "./checkout.ts";

/** Changes on the default branch itself are proposed from a branch of this name. */
const WORK_TREE_BRANCH = `${BRANCHES}work-tree`;

/** The head branch of the pull request that a local run simulates. Its base is the default branch. */
export function proposingBranch({ ref, defaultBranch }: Checkout): string {
  if (!ref.startsWith(BRANCHES)) throw new TrunksError("usage", "a pull request comes from a branch, not from a tag.");
  return ref === defaultBranch ? WORK_TREE_BRANCH : ref;
}

/** Makes the `opened` event of a pull request from the work tree. Both branches must be in the trunk already. */
export async function localPullRequestEvent(
  { trunk, pulls, world }: Ci,
  name: PullRequestEventName,
  { ref, defaultBranch }: Pick<Checkout, "ref" | "defaultBranch">,
  actor: string,
): Promise<RunEvent> {
  const [head, base] = [shortName(ref), shortName(defaultBranch)];
  const [headSha, baseSha] = [ref, defaultBranch].map((branch) => trunk.state.refs.get(branch)?.id);
  if (!headSha || !baseSha) {
    const remedy = "Commit to main or master first, or in a shallow or partial clone fetch the rest.";
    throw new TrunksError("invalid", `a pull request needs the history of the default branch. ${remedy}`);
  }
  const tips = { head, base, headSha, baseSha };
  const comparison = await compareBranches(trunk, pulls.head.state, tips);
  if (comparison.status === "unrelated") throw new TrunksError("invalid", `${head} shares no history with ${base}.`);
  const cause = { actor, time: world.now() };
  const pull = newPull(trunk, pulls.head.state, tips, comparison, cause);
  const merge = await storeTestMerge(trunk, pull);
  if ("conflicts" in merge && name === "pull_request") {
    const message = `${describeConflict({ ...pull, ...merge })}, so it has no test merge to run on.`;
    throw new TrunksError("conflict", message, { data: { paths: merge.conflicts } });
  }
  return pullRunEvent(trunk.state, name, { pull, action: "opened", ...cause }, "sha" in merge ? merge.sha : null);
}
