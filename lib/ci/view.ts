import { isoTime } from "../time.ts";
import type { RunRow } from "./run.ts";
import type { Run, RunStatus } from "./shapes.ts";

export type { Job, Run, RunDetails, RunStatus } from "./shapes.ts";

export function runStatusOf({ completedAt, startedAt }: RunRow): RunStatus {
  if (completedAt !== null) return "completed";
  return startedAt === null ? "queued" : "in_progress";
}

export function viewRun(repo: string, row: RunRow): Run {
  const { pullRequest: pull } = row;
  return {
    object: "run",
    id: String(row.id),
    repo,
    workflow: row.name,
    workflow_path: row.workflow,
    number: row.number,
    title: row.title,
    event: row.event,
    ref: row.ref,
    sha: row.sha,
    ...(pull && { pull_request: { number: pull.number, head: pull.head, base: pull.base, head_sha: pull.headSha } }),
    actor: row.actor,
    attempt: row.attempt,
    status: runStatusOf(row),
    conclusion: row.conclusion,
    unmatched_jobs: row.unmatched?.jobs ?? 0,
    note: row.unmatched?.note ?? null,
    created_at: isoTime(row.createdAt),
    started_at: isoTime(row.startedAt),
    completed_at: isoTime(row.completedAt),
  };
}
