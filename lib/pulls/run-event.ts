import { eventOn } from "../ci/dispatch.ts";
import type { Activity, PullRecord } from "../ci/pull-state.ts";
import type { RunEvent } from "../ci/run.ts";
import { BRANCHES } from "../git/ref-name.ts";
import { type TrunkState, triggerName } from "../trunk/index.ts";
import { mergeRefOf } from "./refs.ts";

/** The event of a run for an activity on a pull request. `mergeSha` is its test merge, or the commit that merged it. */
export function pullRunEvent(
  trunk: TrunkState,
  name: "pull_request" | "pull_request_target",
  { pull, action, actor, time, push }: Activity & { pull: PullRecord },
  mergeSha: string | null,
): RunEvent {
  const { number, title, body, draft, author, head, base, headSha, baseSha, commits, state, createdAt } = pull;
  const defaultBranch = trunk.defaultBranch ?? BRANCHES + base;
  const [ref, sha] =
    name === "pull_request_target"
      ? [defaultBranch, trunk.refs.get(defaultBranch)?.id ?? baseSha]
      : [state === "merged" ? BRANCHES + base : mergeRefOf(number), mergeSha ?? headSha];
  const details = { number, action, title, body, draft, author, state, createdAt };
  const branches = { head, base, headSha, baseSha, mergeSha, commits };
  return {
    name,
    ...eventOn(trunk, ref, sha),
    actor,
    time,
    trigger: push && triggerName(push.trigger),
    ...(action === "synchronize" && { before: push?.before ?? undefined, after: headSha }),
    pullRequest: { ...details, ...branches },
  };
}

/**
 * The ref whose limited secrets a job gets, and whose caches it saves to. A pull request has a ref of its own until it
 * is merged into the run's ref. That holds for `pull_request_target` too, which runs on the default branch but often
 * builds the head.
 */
export function trustedRefOf({ ref, pullRequest }: Pick<RunEvent, "ref" | "pullRequest">): string {
  if (!pullRequest || (pullRequest.state === "merged" && ref === BRANCHES + pullRequest.base)) return ref;
  return mergeRefOf(pullRequest.number);
}
