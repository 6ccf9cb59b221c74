import type { Ci } from "../../../lib/ci/ci.ts";
import { archiveCompleted, needsArchiving } from "../../../lib/ci/records.ts";
import type { CiTransaction } from "../../../lib/ci/transaction.ts";
import { SNAPSHOT_INTERVAL } from "../../../lib/journal/snapshot.ts";

/** Adds runs that have completed without a runner. Every third is of `release.yml`, and every tenth has failed. */
export async function addRuns(ci: Ci, count: number, { archived = true } = {}) {
  for (let left = count; left > 0; left -= 50) {
    await ci.journal.append(({ nextRun }) =>
      Array.from({ length: Math.min(left, 50) }, (_, index) => completedRun(nextRun + index)).flat(),
    );
    while (archived && needsArchiving(ci.state)) await ci.journal.append((state) => archiveCompleted(ci, state));
  }
}

/** A reader also reads the entries since the last snapshot, so costs compare only at the same distance from one. */
export async function padToSnapshot(ci: Ci) {
  while (ci.journal.head.number % SNAPSHOT_INTERVAL !== 0) {
    await ci.journal.append(({ retentionDays }) => [{ type: "configure", retentionDays }]);
  }
}

export function shaOf(run: number) {
  return run.toString(16).padStart(8, "0").repeat(5);
}

function completedRun(run: number): CiTransaction[] {
  const name = run % 3 === 0 ? "Release" : "CI";
  const workflow = `.trunks/workflows/${name.toLowerCase()}.yml`;
  const place = { ref: `refs/heads/b${run % 2}`, sha: shaOf(run), defaultBranch: "main", refProtected: false };
  const job = { key: "a", name: "a", needs: [], message: "" };
  return [
    { type: "start", run, workflow, event: { name: "push", actor: "Dev", ...place } },
    { type: "plan", run, number: run, workflow, name, title: `Change ${run}`, pins: {}, concurrency: null },
    {
      type: "advance",
      run,
      queue: [],
      settle: [{ ...job, conclusion: run % 10 ? "success" : "failure" }],
      complete: true,
    },
  ];
}
