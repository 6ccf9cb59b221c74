import { planRunsRepair } from "../lib/ci/repair/plan.ts";
import { hasCode, TrunksError } from "../lib/errors.ts";
import { openLocalRepository, type Repository } from "../lib/git/repository.ts";
import { planPullsRepair } from "../lib/pulls/repair.ts";
import { withScratch } from "../lib/scratch.ts";
import {
  findLostWork,
  findWorkTree,
  GitSalvage,
  planPushBack,
  planTrunkRepair,
  type RepairContext,
  type RepairPlan,
  type RepairPlanner,
  type TrunkRepo,
} from "../lib/trunk/index.ts";
import { note } from "./print.ts";
import { askOnTerminal } from "./prompt.ts";

/** What a repair did, and what it had to give up. */
export type RepairReport = Pick<RepairPlan, "steps" | "gone">;

/** The trunk comes first, because CI state can only be found through a trunk that opens. Runs depend on pull requests. */
const PLANNERS: RepairPlanner[] = [planDamageRepair, planPushBack, planPullsRepair, planRunsRepair];

const MAX_PLANS = 5;

export interface RepairOptions {
  yes?: boolean;
  /** The check has just found the trunk sound, so it need not be downloaded again. */
  isTrunkSound: boolean;
}

/** Shows each plan, asks unless `yes`, and applies it. */
export async function repair(trunk: TrunkRepo, { yes = false, isTrunkSound }: RepairOptions): Promise<RepairReport> {
  const report: RepairReport = { steps: [], gone: [] };
  const clone = await findClone();
  for (const planner of PLANNERS) {
    if (isTrunkSound && planner === planDamageRepair) continue;
    const plan = await planAndApply(planner, { trunk, clone }, yes);
    report.steps.push(...(plan?.steps ?? []));
    report.gone.push(...(plan?.gone ?? []));
  }
  return report;
}

/** Stops protecting the work that a restored storage has lost, and lists the refs that are given up. */
export async function acceptRollback(trunk: TrunkRepo): Promise<void> {
  await trunk.require();
  const lost = (await findLostWork(trunk))?.refs ?? [];
  trunk.rollback.clear();
  for (const { ref, id } of lost) note(`Gave up ${id} ${ref}`);
  note(lost.length > 0 ? "A fetch may now prune these, or move them back." : "This machine knows of no lost work.");
}

function planDamageRepair(context: RepairContext): Promise<RepairPlan | undefined> {
  return planTrunkRepair(context, GitSalvage.open);
}

/** The repository of the folder or mount that the command runs in, which may be a bare one. */
async function findClone(): Promise<Repository | undefined> {
  const tree = findWorkTree();
  if (tree?.mode === "virtual") return undefined;
  const { cwd, env } = tree?.mode === "no-git" ? tree.git : {};
  return openLocalRepository(cwd, env).catch((error: unknown) =>
    hasCode(error, "git_failed") ? undefined : Promise.reject(error),
  );
}

/** Others may push meanwhile, which makes a plan stale. A new plan is shown again only if it gives up more. */
async function planAndApply(
  planner: RepairPlanner,
  { trunk, clone }: Omit<RepairContext, "folder">,
  yes: boolean,
): Promise<RepairPlan | undefined> {
  let accepted: string[] | undefined;
  for (let plans = 1; ; plans++) {
    try {
      return await withScratch(async (folder) => {
        const plan = await planner({ trunk, clone, folder });
        if (!plan) return undefined;
        if (!accepted || !plan.gone.every((line) => accepted?.includes(line))) {
          note(describePlan(trunk.name, plan));
          if (!yes) await confirmRepair();
          accepted = plan.gone;
        }
        await plan.apply();
        return plan;
      });
    } catch (error) {
      if (!hasCode(error, "conflict") || plans === MAX_PLANS) throw error;
    }
  }
}

function describePlan(repo: string, { steps, gone }: RepairPlan): string {
  const list = (lines: string[]): string[] => lines.map((line) => `  - ${line}`);
  const losses = gone.length > 0 ? ["What is gone:", ...list(gone)] : ["Nothing is gone."];
  return [`To repair ${repo}, Trunks will:`, ...list(steps), ...losses].join("\n");
}

async function confirmRepair(): Promise<void> {
  if (!process.stdin.isTTY) {
    throw new TrunksError(
      "usage",
      "this plan was not applied: there is no terminal to ask on. To go ahead, add --yes.",
    );
  }
  if (!/^y(es)?$/i.test(await askOnTerminal("Go ahead? [y/N] "))) {
    throw new TrunksError("rejected", "this plan was not applied.");
  }
}
