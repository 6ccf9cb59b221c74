import { TrunksError } from "../errors.ts";
import type { Ci } from "./ci.ts";
import { findRun, loadRun } from "./records.ts";
import { type RunState, rowOf, startOf } from "./run.ts";
import { activeRun } from "./state.ts";
import type { CiTransactionOf } from "./transaction.ts";
import { type Run, viewRun } from "./view.ts";

/** How long to wait for a runner to act on a cancellation, before the run is ended without one. */
const RUNNER_TIMEOUT_MS = 5000;
const POLL_MS = 250;

export interface CancelOptions {
  /** Who asks. */
  actor: string;
  /** End the run at once, without its `if: always()` jobs. Runners stop what is under way when they see it. */
  force?: boolean;
}

/** A run in which nothing has started has nothing to clean up, and ends at once. */
export function cancellation(run: RunState, message: string, force = false): CiTransactionOf<"cancel"> {
  return { type: "cancel", run: run.id, message, force: force || startOf(run) === null };
}

/**
 * Cancels a run, which is still `in_progress` on return if a runner is stopping it. It needs no live runner: if none
 * answers within a few seconds, the run is ended from here. Throws `conflict` if it had completed.
 */
export async function cancelRun(ci: Ci, id: string, { actor, force }: CancelOptions): Promise<Run> {
  const message = `Cancelled by ${actor}.`;
  let attempt = 0;
  await ci.request(async (state) => {
    const { run } = await findRun(ci, state, id);
    if (run.completedAt !== null) throw new TrunksError("conflict", `run ${run.id} has already completed.`);
    attempt = run.attempt;
    return [cancellation(run, message, force)];
  });
  const unanswered = (state = ci.state): RunState[] =>
    [activeRun(state, Number(id)) ?? []].flat().filter((run) => run.attempt === attempt && run.due);
  for (const deadline = ci.world.elapsed() + RUNNER_TIMEOUT_MS; unanswered().length > 0; await ci.refresh()) {
    if (ci.world.elapsed() < deadline) await ci.world.sleep(POLL_MS);
    else await ci.request((state) => unanswered(state).map((run) => cancellation(run, message, true)));
  }
  return viewRun(ci.trunk.name, rowOf(await loadRun(ci, id, attempt)));
}
