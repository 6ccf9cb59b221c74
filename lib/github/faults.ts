import * as v from "valibot";
import { messageOf, TrunksError } from "../errors.ts";
import { plural } from "../text.ts";
import type { GitHubRepository } from "./server.ts";

/** Describes a request to GitHub's API, for error messages. */
export interface ApiOperation {
  /** Completes "GitHub would not …". */
  what: string;
  /** The permission that a fine-grained or App token needs for it. */
  permission: string;
}

const requestErrorSchema = v.object({
  status: v.number(),
  response: v.optional(v.object({ data: v.unknown(), headers: v.record(v.string(), v.unknown()) })),
});

const detailSchema = v.union([
  v.string(),
  v.object({ message: v.optional(v.string()), field: v.optional(v.string()), code: v.optional(v.string()) }),
]);
const errorBodySchema = v.object({
  message: v.string(),
  errors: v.nullish(v.union([v.array(detailSchema), detailSchema]), []),
});

const TOKEN_PLACES = 'Set GITHUB_TOKEN, or give the Action its input "token".';

const TOO_LARGE = /pack exceeds maximum allowed size/;
const PUSH_IN_PARTS =
  "GitHub takes no more than 2 GB in one push. Push the older commits there with Git, in parts, and mirror again.";

/** If the error is a rate limit, returns how long to wait. No limit lasts over an hour, even if our clock is wrong. */
export function secondsToWait(error: unknown, now: number): number | undefined {
  const parsed = v.safeParse(requestErrorSchema, error);
  const { status, response } = parsed.success ? parsed.output : { status: 0, response: undefined };
  if (!response || (status !== 403 && status !== 429)) return undefined;
  const { "retry-after": after, "x-ratelimit-remaining": remaining, "x-ratelimit-reset": reset } = response.headers;
  const told = Number(after) || (remaining === "0" ? Number(reset) - now / 1000 : 0);
  if (told > 0) return Math.min(told, 3600);
  return status === 429 || /rate limit/i.test(errorTextOf(response.data) ?? "") ? 60 : undefined;
}

export function limitFault({ what }: ApiOperation, seconds: number): TrunksError {
  const remedy = `Try again in ${plural(Math.ceil(seconds / 60), "minute")}.`;
  return new TrunksError("unavailable", `GitHub would not ${what}: the token is over its rate limit. ${remedy}`);
}

/** Names the cause of any other failed API request. `data.status` is the HTTP status, if GitHub answered. */
export function apiFault(
  error: unknown,
  { what, permission }: ApiOperation,
  { apiUrl, owner, repo }: GitHubRepository,
): TrunksError {
  const parsed = v.safeParse(requestErrorSchema, error);
  const response = parsed.success ? parsed.output.response : undefined;
  if (!parsed.success || !response) {
    return new TrunksError("unavailable", `GitHub's API (${apiUrl}) is unreachable: ${messageOf(error)}`);
  }
  const { status } = parsed.output;
  const words = errorTextOf(response.data) ?? `HTTP ${status}`;
  const fault = (code: TrunksError["code"], remedy = ""): TrunksError =>
    new TrunksError(code, `GitHub would not ${what}: ${words.replace(/\.$/, "")}. ${remedy}`.trim(), {
      data: { status },
    });

  if (/not permitted to create or approve pull requests/i.test(words)) {
    return fault("denied", "Allow it under Settings > Actions > General > Workflow permissions, or use another token.");
  }
  if (/Could not resolve to a node/.test(words)) {
    return fault("github_failed", 'To ask a team, the token needs "members: read" on its organisation.');
  }
  if (status === 401) return fault("denied", `The token is missing, wrong or expired. ${TOKEN_PLACES}`);
  if (status === 403) return fault("denied", `The token needs "${permission}" on ${owner}/${repo}.`);
  if (status === 404) {
    return fault("not_found", `Check that ${owner}/${repo} is at ${apiUrl}, and that the token has "${permission}".`);
  }
  return fault(status >= 500 ? "unavailable" : "github_failed");
}

function errorTextOf(body: unknown): string | undefined {
  const parsed = v.safeParse(errorBodySchema, body);
  if (!parsed.success) return undefined;
  const details = [parsed.output.errors]
    .flat()
    .map((detail) =>
      typeof detail === "string" ? detail : (detail.message ?? `${detail.field ?? "a field"} is ${detail.code}`),
    );
  return (details.length > 0 ? details.join("; ") : parsed.output.message).slice(0, 500);
}

/** Names the cause when Git could not talk to the repository at all. */
export function gitFault(stderr: string, { serverUrl, owner, repo }: GitHubRepository): TrunksError {
  const name = `${owner}/${repo} on ${serverUrl}`;
  if (/Authentication failed|could not read (Username|Password)|error: 401/.test(stderr)) {
    return new TrunksError("denied", `the token for ${name} is missing, wrong or expired. ${TOKEN_PLACES}`);
  }
  if (TOO_LARGE.test(stderr)) return new TrunksError("github_failed", PUSH_IN_PARTS);
  if (/does not support this repository's hash algorithm|mismatched algorithms/.test(stderr)) {
    const message = `One of the trunk and ${name} has SHA-256 ids and the other SHA-1, so they cannot hold the same commits.`;
    return new TrunksError("unsupported", message);
  }
  if (/error: 403/.test(stderr)) {
    const message = `the token may not do this to ${name}. It needs "contents: write".`;
    return new TrunksError("denied", [message, ...remoteMessagesIn(stderr)].join(" "));
  }
  if (/repository .*not found|does not appear to be a git repository/i.test(stderr)) {
    const message = `there is no repository ${name}, or the token cannot see it. Create it there first.`;
    return new TrunksError("not_found", message);
  }
  const code = /unable to access|hung up|RPC failed/.test(stderr) ? "unavailable" : "github_failed";
  return new TrunksError(code, `Git could not reach ${name}: ${stderr.trim().split("\n").slice(-5).join(" ")}`);
}

/** Says why GitHub refused one ref, from Git's reason and what the server printed. */
export function rejectionOf(reason: string, stderr: string): string {
  const large = [...stderr.matchAll(/error: File (.{1,4096}?) is ([\d.]+ [MG]B); this exceeds/g)].map(
    ([, path, size]) => `${path} (${size})`,
  );
  if (large.length > 0) {
    return `GitHub takes no file over 100 MB, in any commit: ${large.join(", ")}. Take it out of the history.`;
  }
  if (TOO_LARGE.test(stderr)) return PUSH_IN_PARTS;
  if (/refusing to allow .* workflow/.test(reason)) {
    const path = /workflow [`']?([^`' ]+)/.exec(reason)?.[1] ?? "a workflow file";
    const remedy = 'Use one with the "workflow" scope or "workflows: write"; the GITHUB_TOKEN of a job never has it.';
    return `The token may not change workflow files, and this changes ${path}. ${remedy}`;
  }
  if (reason === "stale info") return "It changed on GitHub just now, so it was left alone. Run the mirror again.";
  return [`GitHub refused it: ${reason}.`, ...remoteMessagesIn(stderr)].join(" ");
}

function remoteMessagesIn(stderr: string): string[] {
  const lines = stderr
    .split("\n")
    .flatMap((line) => (line.startsWith("remote:") ? line.slice("remote:".length).trim() || [] : []));
  return lines.slice(0, 12);
}
