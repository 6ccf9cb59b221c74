import { hasIntactEnd, isDamaged, repairSurveyed, type Survey } from "../../journal/survey.ts";
import { plural, summarizeNames } from "../../text.ts";
import type { RepairContext, RepairPlan } from "../../trunk/index.ts";
import { writeBookmark } from "../bookmark.ts";
import { Ci } from "../ci.ts";
import { countRuns, describeRanges, isLostRun } from "../lost-runs.ts";
import { writePages } from "../records.ts";
import type { CiState } from "../state.ts";
import { readHistory } from "./history.ts";
import { surveyRuns } from "./journals.ts";
import { type Salvaged, salvageRuns } from "./salvage.ts";

/** Plans the repair of the CI journal and the history of runs. Repair the journal of pull requests first. */
export async function planRunsRepair({ trunk }: RepairContext): Promise<RepairPlan | undefined> {
  await trunk.require();
  const ci = new Ci(trunk);
  const survey = await surveyRuns(ci);
  const history = await readHistory(ci, survey.head.state);
  if (!isDamaged(survey) && history.broken.length === 0) return undefined;
  const terms = { id: ci.trunkId, world: ci.world };
  if (hasIntactEnd(survey) && history.broken.length === 0) {
    return {
      steps: [`Let CI go on from entry ${survey.head.number} of its journal, with all of its runs and settings.`],
      gone: lostEntries(survey, "They said why a push started no run."),
      apply: () => repairSurveyed(ci.journal, survey, terms),
    };
  }
  const salvaged = await salvageRuns(ci, survey, history);
  return {
    steps: describeSteps(survey, salvaged),
    gone: describeLosses(survey, salvaged),
    async apply() {
      const pages = await writePages(ci, salvaged.state.archived);
      await repairSurveyed(ci.journal, survey, { ...terms, state: { ...salvaged.state, archived: [], pages } });
      await ci.refresh();
      await writeBookmark(ci);
      await trunk.storage.hint(trunk.name);
    },
  };
}

function describeSteps({ head, beforeDamage }: Survey<CiState>, { state, cancelled }: Salvaged): string[] {
  const kept = `${plural(countRuns(state), "run")}, the run numbers and a retention of ${plural(state.retentionDays, "day")}`;
  return [
    `Start the CI journal afresh at entry ${head.number + 1}, keeping ${kept}. Older runners must then be upgraded.`,
    ...(cancelled.length > 0
      ? [`Cancel the runs that were under way in lost entries: ${summarizeNames(cancelled.map(String))}.`]
      : []),
    ...(beforeDamage ? ["Build only those pushes of the last day that are not known to have been built."] : []),
  ];
}

function describeLosses(survey: Survey<CiState>, { state }: Salvaged): string[] {
  const before = survey.head.state;
  const runs = state.lostRuns.filter(([first, last]) => !isLostRun(before, first) || !isLostRun(before, last));
  const content = survey.beforeDamage
    ? "A dispatch, a cancel or a change of the retention that only they held is lost."
    : "They said why a push started no run.";
  return [
    ...lostEntries(survey, content),
    ...(runs.length > 0 ? [`These runs, of which no record is left: ${describeRanges(runs)}.`] : []),
  ];
}

function lostEntries({ lost }: Survey<CiState>, content: string): string[] {
  return lost.length > 0 ? [`These entries of the CI journal: ${describeRanges(lost)}. ${content}`] : [];
}
