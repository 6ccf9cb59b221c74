import { TrunksError } from "../errors.ts";
import { shortName } from "../git/ref-name.ts";
import { resolveRevision, type TrunkRepo, type TrunkState, yieldsTrigger } from "../trunk/index.ts";
import type { Ci } from "./ci.ts";
import { findRun } from "./records.ts";
import { type RunEvent, rowOf } from "./run.ts";
import { type Run, viewRun } from "./view.ts";

export interface DispatchRequest {
  /** A workflow's path, file name or name. */
  workflow: string;
  /** A branch or tag. Default: the default branch. */
  ref?: string;
  inputs?: Record<string, string>;
  /** Who asks. */
  actor: string;
}

/** The fields that every event has, taken from the repo's current state. */
export function eventOn(
  { defaultBranch, protectedRefs }: TrunkState,
  ref: string,
  sha: string,
): Pick<RunEvent, "ref" | "sha" | "defaultBranch" | "refProtected"> {
  return { ref, sha, defaultBranch: shortName(defaultBranch ?? ref), refProtected: protectedRefs.includes(ref) };
}

/** The branch or tag that a dispatch is on, and its commit, as the trunk was last read. */
export function dispatchTarget(trunk: TrunkRepo, revision?: string): { ref: string; sha: string } {
  const { ref, id, peeled } = resolveRevision(trunk, revision);
  if (ref && yieldsTrigger({ ref })) return { ref, sha: peeled ?? id };
  throw new TrunksError("invalid", `a workflow is started on a branch or a tag, and "${revision}" is neither.`);
}

/**
 * Starts a workflow by hand, on the ref as the trunk was last read. A runner checks the workflow and the inputs, and
 * fails the run if they are wrong.
 */
export async function dispatch(ci: Ci, { workflow, ref, inputs = {}, actor }: DispatchRequest): Promise<Run> {
  if (JSON.stringify([workflow, inputs]).length > 1024 * 1024) {
    throw new TrunksError("limit_exceeded", "the inputs are larger than the limit of 1 MiB.");
  }
  const target = dispatchTarget(ci.trunk, ref);
  const onRef = eventOn(ci.trunk.state, target.ref, target.sha);
  const event: RunEvent = { name: "workflow_dispatch", ...onRef, actor, inputs };
  const after = await ci.request(({ nextRun }) => [{ type: "start", run: nextRun, workflow, event }]);
  return viewRun(ci.trunk.name, rowOf((await findRun(ci, after, String(after.nextRun - 1))).run));
}
