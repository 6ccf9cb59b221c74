import { hasCode, TrunksError } from "../lib/errors.ts";
import { withScratch } from "../lib/scratch.ts";
import type { RepairPlan, RepairPlanner } from "../lib/trunk/repair/plan.ts";
import type { Trunk } from "../lib/trunk/trunk.ts";
import { note } from "./print.ts";
import { askOnTerminal } from "./prompt.ts";

/** What a repair did, and what it had to give up. */
export type RepairReport = Pick<RepairPlan, "steps" | "gone">;

/** The trunk comes first, because CI state can only be found through a trunk that opens. */
const PLANNERS: RepairPlanner[] = [];

const MAX_PLANS = 5;

/** Shows each plan, asks unless `yes`, and applies it. */
export async function repair(trunk: Trunk, { yes = false }: { yes?: boolean }): Promise<RepairReport> {
  const report: RepairReport = { steps: [], gone: [] };
  for (const planner of PLANNERS) {
    const plan = await planAndApply(planner, trunk, yes);
    report.steps.push(...(plan?.steps ?? []));
    report.gone.push(...(plan?.gone ?? []));
  }
  return report;
}

/** Others may push meanwhile, which makes a plan stale. A new plan is shown again only if it gives up more. */
async function planAndApply(planner: RepairPlanner, trunk: Trunk, yes: boolean): Promise<RepairPlan | undefined> {
  let accepted: string[] | undefined;
  for (let plans = 1; ; plans++) {
    try {
      return await withScratch(async (folder) => {
        const plan = await planner({ trunk, folder });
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
