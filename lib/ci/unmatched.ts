import { plural } from "../text.ts";

// An unmatched job is one that was skipped because no runner has its labels. The dashboard's page imports this file too.

/** The label prefixes of GitHub's own runners for which a team often has no machine, with the name of each system. */
export const HOSTED_SYSTEMS: Readonly<Record<string, string>> = { "windows-": "Windows", "macos-": "macOS" };

/** "Windows" for `windows-latest`, "macOS" for `macos-15`, and nothing for any other label. */
export function hostedSystemOf(label: string): string | undefined {
  return Object.entries(HOSTED_SYSTEMS).find(([prefix]) => label.startsWith(prefix))?.[1];
}

interface JobResult {
  key: string;
  needs: string[];
  labels: string[];
  conclusion: string | null;
}

/**
 * Counts a run's unmatched jobs, and words them as in "9 jobs skipped: no Windows runner". They need no mark of their
 * own: a job that its `if` or its `needs` skips is never queued, and so it has no labels.
 */
export function summarizeUnmatched(jobs: readonly JobResult[]): { jobs: number; note: string } | undefined {
  const unmatched = jobs.filter(({ conclusion, labels }) => conclusion === "skipped" && labels.length > 0);
  if (unmatched.length === 0) return undefined;
  const wanted = new Set(unmatched.map(({ labels }) => labels.map(hostedSystemOf).find(Boolean) ?? labels.join("+")));
  const dependents = countDependents(jobs, unmatched);
  const more = dependents > 0 ? `; ${plural(dependents, "dependent job")} skipped too` : "";
  const note = `${plural(unmatched.length, "job")} skipped: no ${[...wanted].join(" or ")} runner${more}`;
  return { jobs: unmatched.length, note };
}

/** The skipped jobs that need, directly or not, an unmatched job or a matrix or call of which nothing else ran. */
function countDependents(jobs: readonly JobResult[], unmatched: readonly JobResult[]): number {
  const skipped = jobs.filter(({ conclusion }) => conclusion === "skipped");
  const skippedKeys = new Set(skipped.map(({ key }) => key));
  const affected = new Set(unmatched.map(({ key }) => key));
  // A job is listed after all that it needs.
  for (const { key, needs } of skipped) {
    const call = key.slice(0, key.lastIndexOf("/") + 1);
    const idOf = (need: string): string =>
      (need.startsWith(call) ? need.slice(call.length) : need).replace(/[./].*/, "");
    const ran = new Set(needs.filter((need) => !skippedKeys.has(need)).map(idOf));
    if (needs.some((need) => affected.has(need) && !ran.has(idOf(need)))) affected.add(key);
  }
  return affected.size - unmatched.length;
}

/** A run's conclusion or else its status, with its note: "success, 9 jobs skipped: no Windows runner". */
export function describeResult(run: { status: string; conclusion: string | null; note: string | null }): string {
  const state = run.conclusion ?? run.status;
  return run.note ? `${state}, ${run.note}` : state;
}

/** Whether the run had jobs to run, and all of them lacked a runner. It has not failed, but it must not count as a pass. */
export function isUntested(run: { conclusion: string | null; unmatched_jobs: number }): boolean {
  return run.conclusion === "skipped" && run.unmatched_jobs > 0;
}
