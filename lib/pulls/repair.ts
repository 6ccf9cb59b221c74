import { Ci } from "../ci/ci.ts";
import { describeRanges } from "../ci/lost-runs.ts";
import { surveyPulls } from "../ci/repair/journals.ts";
import { pullCursorAfterBuiltPushes } from "../ci/repair/salvage.ts";
import { isBefore } from "../ci/triggers.ts";
import { hasCode } from "../errors.ts";
import { hasIntactEnd, isDamaged, repairSurveyed } from "../journal/survey.ts";
import { plural } from "../text.ts";
import type { RepairContext, RepairPlan } from "../trunk/index.ts";
import { PullTracker } from "./tracker.ts";

/** Plans the repair of the journal of pull requests. */
export async function planPullsRepair({ trunk }: RepairContext): Promise<RepairPlan | undefined> {
  await trunk.require();
  const ci = new Ci(trunk);
  const survey = await surveyPulls(ci);
  if (!isDamaged(survey)) return undefined;
  const { head, lost, beforeDamage } = survey;
  const state = { ...head.state, pulls: head.state.pulls.toSorted((one, other) => one.number - other.number) };
  const content = beforeDamage
    ? "What only they held is lost: a pull request, a title, a closing, or a change of --pull-requests."
    : "Every pull request is still known.";
  return {
    steps: [
      `Let the journal of pull requests go on after entry ${head.number}, keeping ${plural(state.pulls.length, "pull request")}.`,
      ...(beforeDamage
        ? [
            "Bring the pull requests up to date with their branches. One that is lost may be opened again, under a new number.",
          ]
        : []),
    ],
    gone: lost.length > 0 ? [`These entries of the journal of pull requests: ${describeRanges(lost)}. ${content}`] : [],
    async apply() {
      const terms = { id: ci.trunkId, world: ci.world, state: hasIntactEnd(survey) ? undefined : state };
      await repairSurveyed(ci.pulls, survey, terms);
      if (beforeDamage) await followWithoutRuns(ci);
    },
  };
}

/** Replaying the pushes repeats their events. This skips those that have been built, so that none runs twice. */
async function followWithoutRuns(ci: Ci): Promise<void> {
  await ci.pulls.refresh();
  await new PullTracker(ci).followPushes();
  try {
    await ci.request(async (state) => {
      const pullCursor = await pullCursorAfterBuiltPushes(ci, state);
      return isBefore(state.pullCursor, pullCursor) ? [{ type: "consume-pulls", pullCursor }] : [];
    });
  } catch (error) {
    // The CI journal's own repair comes next, and does the same.
    if (!hasCode(error, "damaged")) throw error;
  }
}
