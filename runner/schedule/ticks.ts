import { eventOn } from "../../lib/ci/dispatch.ts";
import { type CiState, DAY } from "../../lib/ci/state.ts";
import type { TrunkState } from "../../lib/trunk/state.ts";
import { parseCron } from "../workflow/cron.ts";
import type { Draft } from "./draft.ts";

type Schedule = CiState["schedules"][number];

/** Ticks that no runner was there for count as one, and as none after a day. */
function nextTick({ cron, timezone, last }: Schedule, now: number): number {
  const after = new Date(Math.max(last, now - DAY));
  try {
    return parseCron(cron, timezone).nextRun(after)?.getTime() ?? Number.POSITIVE_INFINITY;
  } catch {
    // Another runner accepted it, and may know a time zone that this one does not.
    return Number.POSITIVE_INFINITY;
  }
}

/** When the repo's next scheduled run is due. Infinite if there is none. */
export function nextAlarm({ schedules }: CiState, now: number): number {
  return Math.min(...schedules.map((schedule) => nextTick(schedule, now)));
}

/** Starts a run on the default branch for each cron that is due. */
export function tick(draft: Draft, trunk: TrunkState): void {
  const ref = trunk.defaultBranch ?? "";
  const sha = trunk.refs.get(ref)?.id;
  for (const schedule of draft.state.schedules.filter((candidate) => nextTick(candidate, draft.now) <= draft.now)) {
    const { workflow, cron, timezone } = schedule;
    draft.add({ type: "tick", workflow, cron, timezone, time: draft.now });
    if (!sha) continue;
    const event = { name: "schedule" as const, ...eventOn(trunk, ref, sha), actor: "trunks", schedule: cron };
    draft.add({ type: "start", run: draft.state.nextRun, workflow, event });
  }
}
