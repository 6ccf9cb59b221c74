import type { Gap } from "../../journal/baseline.ts";
import { plural } from "../../text.ts";
import type { RepairFindings } from "./investigate.ts";
import type { RepairPlan } from "./plan.ts";

const LISTED_GAPS = 5;

/** What the user reads before they agree to a repair. `rebuilds` says that it will replace the state. */
export function describeRepair(findings: RepairFindings, rebuilds: boolean): Pick<RepairPlan, "steps" | "gone"> {
  const { state, replay, isDamaged, segments, salvage, recovered, retained } = findings;
  const [steps, gone]: [string[], string[]] = [[], []];
  if (!salvage.isIntact) {
    const count = segments.broken.length;
    const reason = count > 0 ? `in place of ${plural(count, "lost or damaged segment")}` : "with those that it lacks";
    steps.push(`Store the repo's objects again, from what can still be found, ${reason}.`);
  }
  steps.push(...recovered.steps);
  if (rebuilds) {
    const entry = `Write the recovered state, with ${plural(recovered.refs.size, "ref")}, as journal entry ${replay.head.number + 1}`;
    steps.push(`${entry}. Older versions of Trunks may then refuse the repo until they are upgraded.`);
  } else if (isDamaged) {
    steps.push(`Record the state after journal entry ${replay.head.number} as the baseline that reading starts from.`);
  }

  if (isDamaged && replay.gaps.length > 0) {
    const lost = replay.isExact
      ? "The audit will not list their pushes, and CI will not start runs for them. Their effect on refs and settings is kept."
      : "So is any change to a ref, protection or setting that was recorded only there.";
    gone.push(`Journal ${describeGaps(replay.gaps)} lost. ${lost}`);
  } else if (!replay.isExact) {
    gone.push("A journal entry was replaced by another. Any change that only the first one recorded is lost.");
  }
  gone.push(...recovered.gone);
  const current = new Set([...retained, ...[...state.refs.values()].map(({ id }) => id)]);
  if (replay.isExact && state.segments.some(({ tips }) => tips.some((id) => !current.has(id)))) {
    gone.push("Some commits that were pushed earlier can no longer be fetched by their ids.");
  }
  for (const name of findings.unreachableMirrors) {
    gone.push(
      `Mirror "${name}" does not answer. If it can be brought back, it may restore all of this without a repair.`,
    );
  }
  return { steps, gone };
}

function describeGaps(gaps: readonly Gap[]): string {
  const ranges = gaps
    .slice(0, LISTED_GAPS)
    .map(([first, last]) => (first === last ? `${first}` : `${first} to ${last}`));
  const list = `${ranges.join(", ")}${gaps.length > LISTED_GAPS ? " and more" : ""}`;
  return /^\d+$/.test(list) ? `entry ${list} is` : `entries ${list} are`;
}
