import { shortName, TAGS } from "../git/ref-name.ts";
import type { CommitStatus } from "./client.ts";

export interface PullRequestReport {
  number: number | null;
  url: string | null;
  state: "open" | "closed" | "merged";
  /** What the mirror did to it. `number` and `url` are null when a dry run would open it. */
  change: "opened" | "updated" | null;
}

export interface RefReport {
  /** The full name. */
  ref: string;
  /** Its value in the trunk after the sync. */
  sha: string;
  status: "pushed" | "pulled" | "up_to_date" | "skipped" | "diverged" | "failed";
  message: string | null;
  pull_request: PullRequestReport | null;
  /** The runs' results that were written to the commit. */
  results: CommitStatus[];
  /** What went wrong with its pull request or its results. */
  errors: string[];
}

export interface MirrorReport {
  object: "mirror";
  repo: string;
  github_repository: string;
  dry_run: boolean;
  refs: RefReport[];
}

export function reportOf(
  ref: string,
  sha: string,
  status: RefReport["status"],
  message: string | null = null,
): RefReport {
  return { ref, sha, status, message, pull_request: null, results: [], errors: [] };
}

export function isFailure({ status, errors }: RefReport): boolean {
  return status === "diverged" || status === "failed" || errors.length > 0;
}

/** Describes what happened to one ref, for a terminal or a job's log. */
export function describeRef(report: RefReport, dryRun: boolean): string {
  const { ref, sha, status, message, pull_request: pull, results, errors } = report;
  const done = (verb: string): string => (dryRun ? `would be ${verb}` : verb);
  const moved = status === "pushed" || status === "pulled";
  const outcome = moved ? `${done(status)} at ${sha.slice(0, 7)}` : status.replaceAll("_", " ");
  const lines = [`${ref.startsWith(TAGS) ? "tag " : ""}${shortName(ref)}: ${outcome}${message ? `. ${message}` : ""}`];
  if (pull) {
    const name = pull.number === null ? "a pull request" : `pull request #${pull.number}`;
    lines.push(`${name} ${pull.change ? done(pull.change) : `is ${pull.state}`}${pull.url ? `: ${pull.url}` : ""}`);
  }
  for (const { context, state } of results) lines.push(`result "${context}" ${done("set")} to ${state}`);
  return [...lines, ...errors].join("\n  ");
}
