import { activeClaimOf, isQueued, type JobClaim, type JobState, type RunState } from "./run.ts";
import { hasLabels, type Runner } from "./runners.ts";
import { type CiState, type ConcurrencyPlace, isSamePlace } from "./state.ts";

/** A job that any runner with its labels may claim. */
export interface ReadyJob {
  run: RunState;
  job: JobState;
  /** Since when it has waited only for a runner. */
  since: number;
}

export interface ClaimedJob {
  run: RunState;
  job: JobState;
  claim: JobClaim;
}

/** The jobs that any runner holds now. */
export function claimedJobs({ runs }: CiState): ClaimedJob[] {
  return runs.flatMap((run) =>
    run.jobs.flatMap((job) => {
      const claim = activeClaimOf(job);
      return claim ? [{ run, job, claim }] : [];
    }),
  );
}

/** The groups that a job must hold before it starts, outermost first. */
export function placesOf(run: RunState, job: JobState): ConcurrencyPlace[] {
  return job.concurrency.map(({ group, holder }) => ({ group, run: run.id, holder }));
}

export function placeOfRun({ id, concurrency }: RunState): ConcurrencyPlace | undefined {
  return concurrency ? { group: concurrency.group, run: id, holder: null } : undefined;
}

/** Since when the place holds its group, if it does. */
export function heldSince({ places }: CiState, place: ConcurrencyPlace): number | undefined {
  return places.find((other) => isSamePlace(other, place))?.heldAt ?? undefined;
}

/** In the order in which they are to start. */
export function readyJobs(state: CiState): ReadyJob[] {
  return state.runs.flatMap((run) => readyIn(state, run)).sort((one, other) => one.since - other.since);
}

function readyIn(state: CiState, run: RunState): ReadyJob[] {
  // The run must be advanced first, since that may cancel these jobs, as `fail-fast` does.
  if (run.due) return [];
  const ready: ReadyJob[] = [];
  for (const job of run.jobs.filter(isQueued)) {
    const held = placesOf(run, job).map((place) => heldSince(state, place));
    if (!held.every((time) => time !== undefined)) continue;
    const { group, limit = Number.POSITIVE_INFINITY } = job.maxParallel ?? {};
    const siblings = group === undefined ? [] : run.jobs.filter(({ maxParallel }) => maxParallel?.group === group);
    const ahead = ready.filter((other) => other.job.maxParallel && other.job.maxParallel.group === group);
    if (siblings.filter(activeClaimOf).length + ahead.length >= limit) continue;
    const since = Math.max(job.queuedAt, ...held, ...siblings.map((other) => other.completedAt ?? 0));
    ready.push({ run, job, since });
  }
  return ready;
}

/** Why a run has no jobs yet, if it has none. */
export function whyRunWaits(state: CiState, run: RunState): string | null {
  if (run.completedAt !== null || run.jobs.some(({ kept }) => !kept)) return null;
  const place = placeOfRun(run);
  return (place && whyGroupIsHeld(state, place)) ?? "Waiting for a runner to read the workflow.";
}

/** Why a queued job has not started. `runners` is absent where they cannot be seen. */
export function whyJobWaits(state: CiState, run: RunState, job: JobState, repo: string, runners?: Runner[]): string {
  const outside = placesOf(run, job).find((place) => heldSince(state, place) === undefined);
  const inLine = outside && whyGroupIsHeld(state, outside);
  if (inLine) return inLine;
  if (job.maxParallel && !run.due && !readyIn(state, run).some((ready) => ready.job === job)) {
    return `Waiting for its turn: max-parallel is ${job.maxParallel.limit}.`;
  }
  const labels = job.labels.join(", ");
  const able = runners?.filter(
    ({ status, repos, concurrency, labels: own }) =>
      (status === "idle" || status === "busy") &&
      concurrency > 0 &&
      (repos?.includes(repo.toLowerCase()) ?? true) &&
      hasLabels(own, job.labels),
  );
  if (able?.length === 0) return `No runner that is online has the labels: ${labels}. The job expires after a day.`;
  const areBusy = able?.every(({ jobs, concurrency }) => jobs.length >= concurrency);
  return areBusy
    ? `Every runner with its labels is busy: ${labels}.`
    : `Waiting for a runner with the labels: ${labels}.`;
}

function whyGroupIsHeld({ places }: CiState, place: ConcurrencyPlace): string | undefined {
  const first = places.find(({ group }) => group === place.group);
  if (!first || isSamePlace(first, place)) return undefined;
  return `Waiting for run ${first.run}, which holds the concurrency group "${place.group}".`;
}
