import { expect } from "../journal/machine.ts";
import { plural } from "../text.ts";
import type { Conclusion } from "./results.ts";
import { activeClaimOf, isQueued, type JobClaim, type JobPlan, type JobState, type RunState } from "./run.ts";
import type { CiTransactionOf } from "./transaction.ts";

type JobTransaction = CiTransactionOf<"claim" | "release" | "lose" | "finish" | "stop">;
export type RunTransaction = CiTransactionOf<"plan" | "advance" | "cancel"> | JobTransaction;

export function newRun({ run: id, workflow, event }: CiTransactionOf<"start">, time: number): RunState {
  return {
    id,
    attempt: 1,
    earlier: [],
    event,
    requestedBy: event.actor,
    workflow,
    planned: false,
    number: null,
    name: workflow,
    title: "",
    pins: {},
    concurrency: null,
    jobs: [],
    due: true,
    cancelled: null,
    createdAt: time,
    completedAt: null,
  };
}

export function applyToRun(run: RunState, transaction: RunTransaction, time: number): RunState {
  expect(run.completedAt === null, `run ${run.id} has completed`);
  switch (transaction.type) {
    case "plan": {
      expect(!run.planned, `run ${run.id} is planned already`);
      const { workflow, number, name, title, pins, concurrency } = transaction;
      return { ...run, planned: true, workflow, number, name, title, pins, concurrency };
    }
    case "advance":
      return advance(run, transaction, time);
    case "cancel":
      return cancel(run, transaction, time);
    default: {
      const before = run.jobs.find(({ key }) => key === transaction.job);
      expect(before?.conclusion === null, `run ${run.id} has no unfinished job ${transaction.job}`);
      const after = applyToJob(before, transaction, time);
      const jobs = run.jobs.map((job) => (job === before ? after : job));
      return { ...run, jobs, due: run.due || after.conclusion !== null };
    }
  }
}

function advance(run: RunState, { queue, settle, complete }: CiTransactionOf<"advance">, time: number): RunState {
  const settled = settle.map(({ conclusion, message, ...identity }) =>
    end(newJob({ ...identity, labels: [], concurrency: [], continueOnError: false }, time), conclusion, message, time),
  );
  const jobs = [...run.jobs, ...queue.map((plan) => newJob(plan, time)), ...settled];
  expect(run.planned, `run ${run.id} is not planned`);
  expect(new Set(jobs.map(({ key }) => key)).size === jobs.length, `run ${run.id} would have a job twice`);
  expect(!complete || jobs.every(({ conclusion }) => conclusion), `run ${run.id} has unfinished jobs`);
  return { ...run, jobs, due: false, completedAt: complete ? time : null };
}

function cancel(run: RunState, { message, force }: CiTransactionOf<"cancel">, time: number): RunState {
  const cancelled = { ...run, cancelled: run.cancelled ?? message, due: !force };
  if (!force) return cancelled;
  const jobs = run.jobs.map((job) =>
    job.conclusion ? job : end(endClaim(job, { endedAt: time }), "cancelled", message, time),
  );
  return { ...cancelled, jobs, completedAt: time };
}

function applyToJob(job: JobState, transaction: JobTransaction, time: number): JobState {
  if (transaction.type === "claim") {
    expect(isQueued(job), `the job ${job.key} is claimed already`);
    const claim = { ...transaction.claim, startedAt: time, endedAt: null, reported: false };
    return { ...job, claims: [...job.claims, claim] };
  }
  if (transaction.type === "stop") {
    const { conclusion, message } = transaction;
    return isQueued(job) ? end(job, conclusion, message, time) : { ...job, stopping: true, message };
  }
  const claim = activeClaimOf(job);
  expect(claim?.id === transaction.claim, `the job ${job.key} is not held by that claim`);
  if (transaction.type === "finish") {
    const { conclusion, outputs } = transaction;
    const message = conclusion === "cancelled" ? job.message : null;
    return { ...end(endClaim(job, { endedAt: time, reported: true }), conclusion, message, time), outputs };
  }
  const left =
    transaction.type === "release" ? { ...job, claims: job.claims.slice(0, -1) } : endClaim(job, { endedAt: time });
  if (job.stopping) return end(left, "cancelled", job.message, time);
  if (transaction.type === "release" || job.claims.length <= claim.retries) return { ...left, queuedAt: time };
  const attempts = plural(job.claims.length, "attempt");
  const message = `The runner ${claim.runnerName} was lost, and the job is given up after ${attempts}.`;
  return end(left, "failure", message, time);
}

function newJob(plan: JobPlan, time: number): JobState {
  const unfinished = { message: null, conclusion: null, outputs: {}, completedAt: null };
  return { ...plan, queuedAt: time, claims: [], kept: false, stopping: false, ...unfinished };
}

function endClaim(job: JobState, change: Partial<JobClaim>): JobState {
  return { ...job, claims: job.claims.map((claim) => (claim.endedAt === null ? { ...claim, ...change } : claim)) };
}

function end(job: JobState, conclusion: Conclusion, message: string | null, time: number): JobState {
  return { ...job, conclusion, message, stopping: false, completedAt: time };
}
