import { eventOn } from "../../lib/ci/dispatch.ts";
import { type CiState, DAY } from "../../lib/ci/state.ts";
import type { TrunkState } from "../../lib/trunk/index.ts";
import { parseCron } from "../workflow/cron.ts";
import type { CiEntryDraft } from "./draft.ts";

type Schedule = CiState["schedules"][number];

/** When a cron is next due. Ticks that were missed while no runner was online start one run, unless over a day old. */
function nextTick({ cron, timezone, last }: Schedule, now: number): number | undefined {
  const after = new Date(Math.max(last, now - DAY));
  try {
    return parseCron(cron, timezone).nextRun(after)?.getTime();
  } catch {
    // Another runner accepted it, and may know a time zone that this one does not.
    return undefined;
  }
}

/** When the repo's next scheduled run is due, if it has one. */
export function nextAlarm({ schedules }: CiState, now: number): number | undefined {
  const times = schedules.flatMap((schedule) => nextTick(schedule, now) ?? []);
  return times.length > 0 ? Math.min(...times) : undefined;
}

/** Starts a run on the default branch for each cron that is due. */
export function startScheduledRuns(draft: CiEntryDraft, trunk: TrunkState): void {
  const ref = trunk.defaultBranch ?? "";
  const sha = trunk.refs.get(ref)?.id;
  for (const schedule of draft.state.schedules) {
    const dueAt = nextTick(schedule, draft.now);
    if (dueAt === undefined || dueAt > draft.now) continue;
    const { workflow, cron, timezone } = schedule;
    draft.add({ type: "tick", workflow, cron, timezone, time: draft.now });
    if (!sha) continue;
    const event = { name: "schedule" as const, ...eventOn(trunk, ref, sha), actor: "trunks", schedule: cron };
    draft.add({ type: "start", run: draft.state.nextRun, workflow, event });
  }
}
