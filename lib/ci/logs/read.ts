import { mapConcurrently } from "../../concurrently.ts";
import { TrunksError } from "../../errors.ts";
import type { Ci } from "../ci.ts";
import { loadRun } from "../records.ts";
import type { Conclusion } from "../results.ts";
import type { JobState, RunState } from "../run.ts";
import { requireJobs, selectJobs } from "../select-jobs.ts";
import { FOLLOW_MS } from "../show.ts";
import { incompleteLogLines, logFolder, parseChunk, readPacked, readReport, type StoredLogLine } from "./format.ts";

/** A chunk holds up to about a megabyte, but a slow step leaves thousands that hold a line. So a read has both limits. */
const MOST_CHUNKS = 256;
const ENOUGH_CHARACTERS = 8_000_000;
const CHUNKS_AT_ONCE = 16;

export interface LogPlace {
  /** The job's id or name. */
  job: string;
  /** Of the run. Default: the newest. */
  attempt?: number;
  /** Of the job. Default: the newest. */
  jobAttempt?: number;
  /** The `offset` that the read before gave. Default: the start. */
  offset?: number;
}

export interface LogPart {
  lines: StoredLogLine[];
  /** Which attempt of the job this is from. An offset holds for that one alone, so pass both back. */
  jobAttempt: number;
  offset: number;
  /** More can be read at once. */
  more: boolean;
  /** That attempt has ended, and this was the last of its log. */
  done: boolean;
}

/** The next part of one job's log. */
export async function readLog(
  ci: Ci,
  id: string,
  { job, attempt, jobAttempt, offset = 0 }: LogPlace,
): Promise<LogPart> {
  if (!Number.isSafeInteger(offset) || offset < 0) throw new TrunksError("invalid", `${offset} is no offset of a log.`);
  const run = await loadRun(ci, id, attempt);
  const [found] = requireJobs(run, job);
  return readPart(ci, run, found, jobAttempt ?? Math.max(found.claims.length, 1), offset);
}

/** `run` is read before the chunks, and a runner stores them all before it reports. So `done` misses nothing. */
async function readPart(ci: Ci, run: RunState, job: JobState, jobAttempt: number, offset: number): Promise<LogPart> {
  const claim = job.claims[jobAttempt - 1];
  if (!claim) return { lines: [], jobAttempt, offset, more: false, done: job.conclusion !== null };
  const read = (number: number): Promise<StoredLogLine[] | undefined> =>
    readPacked(ci.store, `${logFolder(run.id, claim.id)}${number}`, parseChunk);
  const chunks: (StoredLogLine[] | undefined)[] = [];
  for (let size = 0; size < ENOUGH_CHARACTERS && chunks.length < MOST_CHUNKS && !chunks.includes(undefined); ) {
    const [first, length] = [offset + chunks.length, Math.min(chunks.length || 1, CHUNKS_AT_ONCE)];
    const batch = await Promise.all(Array.from({ length }, (_, index) => read(first + index)));
    for (const line of batch.flat()) size += (line?.text.length ?? 0) + 1;
    chunks.push(...batch);
  }
  const more = !chunks.includes(undefined);
  const found = more ? chunks : chunks.slice(0, chunks.indexOf(undefined));
  const lines = found.flatMap((chunk) => chunk ?? []);
  const [end, done] = [offset + found.length, !more && claim.endedAt !== null];
  if (done) lines.push(...(await incompleteLogLines(ci.store, run.id, claim, end)));
  return { lines, jobAttempt, offset: end, more, done };
}

export interface StreamLogsOptions {
  /** The id or name of a job, or of a matrix. Default: every job. */
  job?: string;
  /** Only the steps that failed, of the jobs that failed. */
  failed?: boolean;
  /** Of the run. Default: the newest. */
  attempt?: number;
  /** Go on until the run, or that job, has ended. */
  follow?: boolean;
  /** Stops following. */
  signal?: AbortSignal;
  /** For a caller that knows when the run has completed. The rest is then read at once, and not after the next pause. */
  completed?: AbortSignal;
}

export interface JobLines {
  /** The job's id. */
  job: string;
  name: string;
  jobAttempt: number;
  lines: StoredLogLine[];
}

/** A run's logs, lost attempts included. A job that ends with a message has that as its last line, in step 0. */
export async function* streamLogs(ci: Ci, id: string, options: StreamLogsOptions = {}): AsyncGenerator<JobLines> {
  const { job: wanted, failed, follow, signal, completed } = options;
  const endsPause = completed ? AbortSignal.any([completed, ...(signal ? [signal] : [])]) : signal;
  const places = new Map<string, LogPosition>();
  let run = await loadRun(ci, id, options.attempt);
  for (;;) {
    const isAwaited = follow && run.completedAt === null;
    const jobs = wanted === undefined ? run.jobs : isAwaited ? selectJobs(run.jobs, wanted) : requireJobs(run, wanted);
    for (const job of jobs) {
      const place = places.get(job.key) ?? { jobAttempt: 1, offset: 0, ended: false };
      places.set(job.key, place);
      if (!place.ended) yield* (failed ? readFailure : readRemaining)(ci, run, job, place);
    }
    // More jobs of a matrix or a call may yet be added, so only a job that was named exactly ends this early.
    const isOver = ({ key, name, conclusion }: JobState): boolean =>
      conclusion !== null && (wanted === key || wanted === name);
    if (!isAwaited || (jobs.length > 0 && jobs.every(isOver))) return;
    await ci.world.sleep(FOLLOW_MS, endsPause);
    if (signal?.aborted) return;
    run = await loadRun(ci, id, run.attempt);
  }
}

interface LogPosition {
  jobAttempt: number;
  offset: number;
  /** The claim whose chunks `offset` counts. */
  claim?: string;
  ended: boolean;
}

/** Yields the rest of a job's log from `place`, and advances `place`. */
async function* readRemaining(ci: Ci, run: RunState, job: JobState, place: LogPosition): AsyncGenerator<JobLines> {
  const { key, name, claims, conclusion, message, completedAt } = job;
  while (place.jobAttempt <= claims.length) {
    // A claim that was handed back is replaced by the next one, under the same number.
    const claim = claims[place.jobAttempt - 1]?.id;
    if (claim !== place.claim) Object.assign(place, { claim, offset: 0 });
    const { lines, jobAttempt, offset, more, done } = await readPart(ci, run, job, place.jobAttempt, place.offset);
    if (lines.length > 0) yield { job: key, name, jobAttempt, lines };
    Object.assign(place, done ? { jobAttempt: jobAttempt + 1, offset: 0 } : { offset });
    if (!more && !done) return;
  }
  place.ended = conclusion !== null;
  if (!place.ended || !message) return;
  const level = conclusion === "failure" ? "error" : "notice";
  const lines = message.split("\n").map((text) => ({ step: 0, time: completedAt ?? 0, text: `##[${level}]${text}` }));
  yield { job: key, name, jobAttempt: Math.max(claims.length, 1), lines };
}

/** Once a job has failed, gives the steps that it failed in. If it failed outside any step, that is its whole log. */
async function* readFailure(ci: Ci, run: RunState, job: JobState, place: LogPosition): AsyncGenerator<JobLines> {
  if (!isFailure(job.conclusion)) return;
  const { steps } = await readReport(ci.store, run.id, job.claims.at(-1));
  const isCutShort = (conclusion: Conclusion | null): boolean =>
    conclusion === null || (conclusion === "cancelled" && job.conclusion === "timed_out");
  const failed = steps.flatMap(({ number, conclusion }) =>
    isFailure(conclusion) || isCutShort(conclusion) ? number : [],
  );
  place.jobAttempt = Math.max(job.claims.length, 1);
  for await (const part of readRemaining(ci, run, job, place)) {
    const lines = part.lines.filter(({ step }) => failed.length === 0 || step === 0 || failed.includes(step));
    if (lines.length > 0) yield { ...part, lines };
  }
}

function isFailure(conclusion: Conclusion | null): boolean {
  return conclusion === "failure" || conclusion === "timed_out";
}

export interface Summary {
  /** The job's id. */
  job: string;
  step: number;
  markdown: string;
}

/** What the steps of a run wrote to `GITHUB_STEP_SUMMARY`. */
export async function readSummaries(ci: Ci, id: string, { attempt }: { attempt?: number } = {}): Promise<Summary[]> {
  const run = await loadRun(ci, id, attempt);
  const summaries = await mapConcurrently(run.jobs, 8, async ({ key, claims }) => {
    const claim = claims.at(-1);
    if (!claim) return [];
    return mapConcurrently((await readReport(ci.store, run.id, claim)).summaries, 4, async (step) => {
      const markdown = await readPacked(ci.store, `${logFolder(run.id, claim.id)}summary.${step}`, (text) => text);
      return { job: key, step, markdown: markdown ?? "" };
    });
  });
  return summaries.flat();
}
