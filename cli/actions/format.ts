import type { Annotation, Conclusion } from "../../lib/ci/results.ts";
import type { Job, Run, RunDetails, RunStatus } from "../../lib/ci/view.ts";
import { shortName } from "../../lib/git/ref-name.ts";

interface Progress {
  status: RunStatus;
  conclusion: Conclusion | null;
  started_at: string | null;
  completed_at: string | null;
}

const MARKS: Record<Conclusion | RunStatus, string> = {
  queued: "·",
  in_progress: "*",
  completed: "-",
  success: "✓",
  failure: "✗",
  timed_out: "✗",
  cancelled: "!",
  skipped: "-",
};

export function conclusionOrStatus({
  status,
  conclusion,
}: Pick<Progress, "status" | "conclusion">): Conclusion | RunStatus {
  return conclusion ?? status;
}

export function formatDuration(milliseconds: number): string {
  const seconds = Math.max(Math.round(milliseconds / 1000), 0);
  const [minutes, hours] = [Math.floor(seconds / 60), Math.floor(seconds / 3600)];
  if (hours >= 48) return `${Math.floor(hours / 24)}d`;
  if (hours > 0) return `${hours}h ${minutes % 60}m`;
  return minutes > 0 ? `${minutes}m ${seconds % 60}s` : `${seconds}s`;
}

export function ago(time: string): string {
  return `${formatDuration(Date.now() - Date.parse(time))} ago`;
}

export function elapsed({ started_at, completed_at }: Progress): string {
  return started_at
    ? formatDuration((completed_at ? Date.parse(completed_at) : Date.now()) - Date.parse(started_at))
    : "";
}

/** `✓ build: success, 12s` */
export function progressLine(name: string, progress: Progress, note: string | null = null): string {
  const state = conclusionOrStatus(progress);
  const time = state === "skipped" ? "" : elapsed(progress);
  return `${MARKS[state]} ${name}: ${[state.replace("_", " "), note, time].filter(Boolean).join(", ")}`;
}

export function runLine(run: Run): string {
  const name = `Run ${run.id} of ${run.workflow}${run.attempt > 1 ? `, attempt ${run.attempt}` : ""}`;
  return progressLine(name, run, run.note);
}

export function jobLine(job: Job): string {
  const where = job.runner ? ` on ${job.runner}${job.attempt > 1 ? `, attempt ${job.attempt}` : ""}` : "";
  return progressLine(job.name, job) + where + (job.message ? `\n${indent(job.message)}` : "");
}

/** `showsSteps` picks the jobs whose steps are listed. */
export function formatRunDetails(run: RunDetails, showsSteps: (job: Job) => boolean = () => true): string {
  const { pull_request: pull } = run;
  const place = pull ? `#${pull.number}, ${pull.head} into ${pull.base},` : `on ${shortName(run.ref)}`;
  const origin = `${run.event} ${place} at ${(pull?.head_sha ?? run.sha).slice(0, 7)} by ${run.actor}, ${ago(run.created_at)}`;
  const about = [run.title, origin, run.message].flatMap((text) => (text ? indent(text) : []));
  const jobs = run.jobs.flatMap((job) => [
    jobLine(job),
    ...(showsSteps(job) ? job.steps.map((step) => indent(progressLine(step.name, step))) : []),
    ...job.annotations.map((annotation) => indent(describeAnnotation(annotation))),
  ]);
  return [runLine(run), ...about, ...(jobs.length > 0 ? ["", ...jobs] : [])].join("\n");
}

function describeAnnotation({ level, file, line, title, message }: Annotation): string {
  const place = file && [file, line].filter(Boolean).join(":");
  return [level, place, title, message].filter(Boolean).join(": ");
}

function indent(text: string): string {
  return text.replace(/^/gm, "  ");
}
