import { shortName } from "../git/ref-name.ts";
import type { Ci } from "./ci.ts";
import { hasWorkflows } from "./commit-result.ts";
import { isLostRun } from "./lost-runs.ts";
import { describeConflict, openPulls } from "./pull-state.ts";
import { WORKFLOW_FOLDERS } from "./push-rules.ts";
import { listRunners } from "./runners.ts";
import { lastTriggersOf, type TriggerReport } from "./triggers.ts";

/** Why a commit has no run and none is to come. Each line is one reason. */
export async function whyNoRun(ci: Ci, sha: string): Promise<string[]> {
  if ((await ci.trunk.reader().has([sha])).size === 0) return ["it has not been pushed"];
  const conflicting = openPulls(ci.pulls.head.state).find(({ headSha, conflicts }) => headSha === sha && conflicts);
  if (conflicting) return [describeConflict(conflicting)];
  const triggers = await lastTriggersOf(ci, sha);
  if (triggers.length === 0) return ["no recent push has moved a branch or tag to it"];
  if (triggers.every(({ runs }) => runs.length === 0) && !(await hasWorkflows(ci.trunk, sha))) {
    return [`it has no workflows in ${WORKFLOW_FOLDERS.join(" or ")}`];
  }
  return triggers.flatMap((trigger) => reasonsOf(ci, trigger).map((reason) => `${shortName(trigger.ref)}: ${reason}`));
}

function reasonsOf({ state }: Ci, { status, runs, ignored }: TriggerReport): string[] {
  if (status === "pending") return ["no runner saw its push within a day"];
  if (runs.some((id) => Number(id) < state.firstRun)) return ["its runs have been pruned"];
  if (runs.some((id) => isLostRun(state, Number(id)))) return ["its runs were lost to damage, or to a restore"];
  if (ignored.length === 0) return ["its push started no run that tests it"];
  return ignored.map(({ workflow, reason }) => (workflow ? `${workflow} did not start: ${reason}` : reason));
}

/** A notice if no runner is online for the repo. There is none where runners cannot be listed, as inside a job. */
export async function noRunnerNotice({ trunk }: Ci): Promise<string | undefined> {
  const runners = await listRunners(trunk.storage).catch(() => undefined);
  const isServed = runners?.some(
    ({ status, repos }) => status !== "offline" && (repos?.includes(trunk.name.toLowerCase()) ?? true),
  );
  return isServed === false ? `No runner is online for repo "${trunk.name}". Start one with: trunks runner` : undefined;
}
