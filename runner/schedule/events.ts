import { conclusionOf, type RunState } from "../../lib/ci/run.ts";
import { activeRun, type CiState } from "../../lib/ci/state.ts";
import type { CiTransaction } from "../../lib/ci/transaction.ts";
import { summarizeUnmatched } from "../../lib/ci/unmatched.ts";
import type { RunnerEvent } from "./contract.ts";

interface AppendedEntry {
  repo: string;
  transactions: CiTransaction[];
  state: CiState;
}

/** Emits the runner events for an entry that this runner has appended. */
export function emitEntryEvents(
  { repo, transactions, state }: AppendedEntry,
  onEvent: (event: RunnerEvent) => void,
): void {
  for (const transaction of transactions) {
    const run = "run" in transaction && transaction.type !== "rerun" ? activeRun(state, transaction.run) : undefined;
    const event = run && eventOf(repo, run, transaction);
    if (event) onEvent(event);
  }
}

function eventOf(repo: string, run: RunState, transaction: CiTransaction): RunnerEvent | undefined {
  const ofRun = { repo, run: String(run.id) };
  const { name: event, ref, sha } = run.event;
  if (transaction.type === "plan") return { type: "run_created", ...ofRun, workflow: run.name, event, ref, sha };
  const conclusion = conclusionOf(run);
  const ends =
    transaction.type === "advance" ? transaction.complete : transaction.type === "cancel" && transaction.force;
  if (ends && conclusion) {
    const note = summarizeUnmatched(run.jobs)?.note;
    return { type: "run_completed", ...ofRun, workflow: run.name, conclusion, note };
  }

  if (!("claim" in transaction)) return undefined;
  const job = run.jobs.find(({ key }) => key === transaction.job);
  const claim = job?.claims.find(
    ({ id }) => id === (transaction.type === "claim" ? transaction.claim.id : transaction.claim),
  );
  if (!job || !claim) return undefined;
  const ofJob = { ...ofRun, job: job.key };
  if (transaction.type === "claim") {
    const isFirst = run.attempt === 1 && job.needs.length === 0 && job.claims.length === 1;
    const pickup_seconds = secondsBetween(isFirst ? (run.event.time ?? run.createdAt) : job.queuedAt, claim.startedAt);
    return { type: "job_started", ...ofJob, attempt: job.claims.length, pickup_seconds };
  }
  if (transaction.type !== "finish") return { type: "job_lost", ...ofJob, runner: claim.runnerName };
  const seconds = secondsBetween(claim.startedAt, claim.endedAt ?? 0);
  return { type: "job_completed", ...ofJob, conclusion: transaction.conclusion, seconds };
}

function secondsBetween(start: number, end: number): number {
  return Math.max(end - start, 0) / 1000;
}
