import { mapConcurrently } from "../concurrently.ts";
import { listKeys } from "../store/operations.ts";
import { isoTime } from "../time.ts";
import { HINTS, hintedRepo, type Storage, TrunkRepo } from "../trunk/index.ts";
import { Ci } from "./ci.ts";
import { isQueued } from "./run.ts";
import { listRunners, type Runner } from "./runners.ts";
import { whyJobWaits } from "./waiting.ts";

export interface QueuedJob {
  object: "queued_job";
  repo: string;
  run: string;
  workflow: string;
  /** The job's id. */
  job: string;
  name: string;
  labels: string[];
  queued_at: string;
  /** Why it waits. */
  message: string;
}

/** The queued jobs of every repo, oldest first. Only repos with a hint are read: runners keep one for each that is busy. */
export async function listQueue(storage: Storage): Promise<QueuedJob[]> {
  const repos = new Set<string | undefined>();
  for await (const { key } of listKeys(storage.reposStore, HINTS)) repos.add(hintedRepo(key));
  const runners = await listRunners(storage);
  const names = [...repos].filter((repo) => repo !== undefined);
  // A repo that cannot be read says so on its own pages, and must not hide the others' jobs.
  const queues = await mapConcurrently(names, 8, (repo) => queueOf(storage, repo, runners).catch(() => []));
  return queues.flat().sort((one, other) => one.queued_at.localeCompare(other.queued_at));
}

async function queueOf(storage: Storage, repo: string, runners: Runner[]): Promise<QueuedJob[]> {
  const trunk = new TrunkRepo(storage, repo);
  await trunk.require();
  const state = await new Ci(trunk).refresh();
  return state.runs.flatMap((run) =>
    run.jobs.filter(isQueued).map((job) => ({
      object: "queued_job" as const,
      repo,
      run: String(run.id),
      workflow: run.name,
      job: job.key,
      name: job.name,
      labels: job.labels,
      queued_at: isoTime(job.queuedAt),
      message: whyJobWaits(state, run, job, repo, runners),
    })),
  );
}
