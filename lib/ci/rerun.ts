import { TrunksError } from "../errors.ts";
import type { Ci } from "./ci.ts";
import { archiveRun, findRun } from "./records.ts";
import { effectiveConclusion, type JobState, type RunState, rowOf } from "./run.ts";
import { requireJobs } from "./select-jobs.ts";
import { type Run, viewRun } from "./view.ts";

export interface RerunOptions {
  /** Who asks. */
  actor: string;
  /** Only the jobs that did not succeed, and those that need them. */
  failed?: boolean;
  /** Only this job or matrix, by its id or name, and the jobs that need it. */
  job?: string;
}

/** Starts the next attempt of a completed run. Throws `conflict` if it has not completed. */
export async function rerun(ci: Ci, id: string, { actor, failed, job }: RerunOptions): Promise<Run> {
  const after = await ci.request(async (state) => {
    const { run, record } = await findRun(ci, state, id);
    if (run.completedAt === null) {
      throw new TrunksError("conflict", `run ${run.id} has not completed. Wait for it, or cancel it first.`);
    }
    const jobs = failed || job !== undefined ? jobsToKeep(run, jobsToRepeat(run, { failed, job })) : [];
    const archive = record ? [] : [await archiveRun(ci, run)];
    const earlier = [...run.earlier, ...(record ? [record] : archive.map((stored) => stored.record))];
    const fresh = { planned: false, due: true, cancelled: null, completedAt: null };
    const next = { ...run, ...fresh, attempt: run.attempt + 1, earlier, requestedBy: actor, jobs };
    return [...archive, { type: "rerun", run: next }];
  });
  return viewRun(ci.trunk.name, rowOf((await findRun(ci, after, id)).run));
}

function jobsToRepeat(run: RunState, { failed, job: wanted }: Omit<RerunOptions, "actor">): JobState[] {
  const named = wanted === undefined ? run.jobs : requireJobs(run, wanted);
  if (!failed) return named;
  const jobs = named.filter((job) => !["success", "skipped"].includes(effectiveConclusion(job) ?? ""));
  if (jobs.length > 0 || (wanted === undefined && run.cancelled !== null)) return jobs;
  const fault =
    wanted === undefined ? `run ${run.id} has no failed job` : `job "${wanted}" of run ${run.id} has not failed`;
  throw new TrunksError("conflict", `${fault}. Run all of it again instead.`);
}

/** The others keep their results, failures too, so running one job again cannot make the run green by itself. */
function jobsToKeep({ jobs }: RunState, repeated: readonly JobState[]): JobState[] {
  const again = new Set(repeated.map(({ key }) => key));
  // A set's loop also visits what is added on the way.
  for (const needed of again) for (const { key, needs } of jobs) if (needs.includes(needed)) again.add(key);
  // Whether a job is skipped is decided again.
  const kept = jobs.filter(({ key, conclusion }) => !again.has(key) && conclusion !== "skipped");
  return kept.map((job) => ({ ...job, kept: true }));
}
