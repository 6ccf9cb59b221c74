import { cancellation } from "../../lib/ci/cancel.ts";
import { type ConcurrencySettings, isQueued, type JobState } from "../../lib/ci/run.ts";
import { type ConcurrencyPlace, isSamePlace } from "../../lib/ci/state.ts";
import { heldSince, placesOf } from "../../lib/ci/waiting.ts";
import type { CiEntryDraft } from "./draft.ts";

/** How many may wait for one group with `queue: max`. */
const MOST_WAITING = 100;

/** Joins a concurrency group's queue, unless `place` is in it already. Returns whether it now holds the group. */
export function acquireGroup(
  draft: CiEntryDraft,
  place: ConcurrencyPlace,
  { cancelInProgress, queue }: ConcurrencySettings,
): boolean {
  const line = draft.state.places.filter(({ group }) => group === place.group);
  if (!line.some((other) => isSamePlace(other, place))) {
    if (queue === "max" && line.length > MOST_WAITING) {
      evict(draft, place, `Cancelled, since ${MOST_WAITING} others wait for the concurrency group "${place.group}".`);
      return false;
    }
    const superseded = cancelInProgress ? line : queue === "single" ? line.slice(1) : [];
    const message = `Cancelled for run ${place.run}, which is newer in the concurrency group "${place.group}".`;
    for (const other of superseded) evict(draft, other, message);
    draft.add({ type: "enter", ...place });
  }
  return heldSince(draft.state, place) !== undefined;
}

/** Releases the groups whose jobs have ended, and has each queued job wait for the next group that it needs. */
export function acquireJobGroups(draft: CiEntryDraft, id: number): void {
  // A called workflow holds its group between its jobs too, so wait until the run's next jobs have been queued.
  if (draft.unfinished(id)?.due !== false) return;
  for (const { group, run, holder } of draft.state.places) {
    const place = { group, run, holder };
    if (run === id && holder !== null && jobsAt(draft, place).length === 0) draft.add({ type: "leave", ...place });
  }
  const queued = draft.unfinished(id)?.jobs.filter((job) => isQueued(job) && job.concurrency.length > 0);
  for (const { key, concurrency } of queued ?? []) {
    for (const wanted of concurrency) {
      const place = { group: wanted.group, run: id, holder: wanted.holder };
      // An inner group is not requested until the outer one is held, or two calls could wait for each other.
      if (!jobsAt(draft, place).some((job) => job.key === key) || !acquireGroup(draft, place, wanted)) break;
    }
  }
}

/** The unfinished jobs that a place is for. */
function jobsAt(draft: CiEntryDraft, place: ConcurrencyPlace): JobState[] {
  const run = draft.unfinished(place.run);
  if (!run) return [];
  return run.jobs.filter((job) => !job.conclusion && placesOf(run, job).some((own) => isSamePlace(own, place)));
}

function evict(draft: CiEntryDraft, place: ConcurrencyPlace, message: string): void {
  const run = draft.unfinished(place.run);
  if (run?.cancelled === null && place.holder === null) draft.add(cancellation(run, message));
  for (const { key: job } of jobsAt(draft, place).filter(({ stopping }) => !stopping)) {
    draft.add({ type: "stop", run: place.run, job, conclusion: "cancelled", message });
  }
}
