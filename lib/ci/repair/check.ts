import { messageOf } from "../../errors.ts";
import type { CheckProblem, TrunkRepo } from "../../trunk/index.ts";
import { Ci, PULLS, RUNS } from "../ci.ts";
import { INDEX, numbered } from "../records.ts";
import { pageOfRun } from "../state.ts";
import { readHistory } from "./history.ts";
import { describeDamage, surveyPulls, surveyRuns } from "./journals.ts";

interface Finding {
  key: string | null;
  message: string;
}

/** Verifies the journals of runs and of pull requests, the index of runs and their records. It changes nothing. */
export async function checkCi(trunk: TrunkRepo): Promise<CheckProblem[]> {
  // CI state is found through a trunk that opens, and a job may read only part of it.
  if (trunk.state.status !== "live" || trunk.storage.mirrors.viaRunner) return [];
  const ci = new Ci(trunk);
  const check = (folder: string, findings: Promise<Finding[]>): Promise<Finding[]> =>
    findings.then(
      (found) =>
        found.map(({ key, message }) => ({
          key: `${trunk.name.toLowerCase()}.ci/${folder}${ci.trunkId}/${key}`,
          message: `${message}. Try: trunks check --repair`,
        })),
      (error: unknown) => [{ key: null, message: `CI state cannot be checked: ${messageOf(error)}` }],
    );
  const ofPulls = surveyPulls(ci).then((survey) => describeDamage(survey, "the journal of pull requests"));
  const findings = await Promise.all([check(RUNS, checkRuns(ci)), check(PULLS, ofPulls)]);
  return findings.flat().map((finding) => ({ mirror: null, ...finding, repaired: false }));
}

async function checkRuns(ci: Ci): Promise<Finding[]> {
  const survey = await surveyRuns(ci);
  const damage = describeDamage(survey, "the CI journal");
  const { broken } = await readHistory(ci, survey.head.state);
  // A runner may have pruned runs while their records were being read.
  const { firstRun } = broken.length > 0 && damage.length === 0 ? await ci.refresh() : survey.head.state;
  const unpruned = broken.filter(({ key, run }) =>
    run === undefined ? key >= numbered(INDEX, pageOfRun(firstRun)) : run >= firstRun,
  );
  const nameOf = (run: number | undefined): string =>
    run === undefined ? "a page of the index of runs" : `the record of run ${run}`;
  return [...damage, ...unpruned.map(({ key, run }) => ({ key, message: `${nameOf(run)} is missing or damaged` }))];
}
