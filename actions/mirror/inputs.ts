import { readFileSync } from "node:fs";
import { setSecret } from "@actions/core";
import * as v from "valibot";
import { parseJson } from "../../lib/ci/json.ts";
import { TrunksError } from "../../lib/errors.ts";
import { BRANCHES } from "../../lib/git/ref-name.ts";
import { findOwnRun, type OwnRun } from "../../lib/github/results.ts";
import { findServer, repositoryOn } from "../../lib/github/server.ts";
import type { MirrorOptions, PullRequestOptions } from "../../lib/github/sync-context.ts";
import { listInput, switchInput, textInput } from "../step/inputs.ts";

export function readOptions(repo: string): MirrorOptions {
  const { GITHUB_TOKEN, GITHUB_REPOSITORY, TRUNKS_REPOSITORY } = process.env;
  const token = textInput("token") ?? (GITHUB_TOKEN || undefined);
  if (token) setSecret(token);
  // On a trunks runner, GITHUB_REPOSITORY need not be a repository on GitHub.
  const name = textInput("github-repository") ?? (TRUNKS_REPOSITORY ? undefined : GITHUB_REPOSITORY);
  if (!name) {
    throw new TrunksError("usage", 'Say where to mirror to with the input "github-repository", as in acme/my-app.');
  }
  const server = findServer({ serverUrl: textInput("github-server-url"), apiUrl: textInput("github-api-url") });

  const ownRun = findOwnRun(repo, jobStatus());
  const [branches, tags] = ["branches", "tags"].map((input) => (textInput(input) ? listInput(input) : undefined));
  return {
    github: repositoryOn(server, name),
    token,
    branches,
    tags,
    only: ownRun && !branches ? builtRef() : undefined,
    base: textInput("base"),
    pullRequests: switchInput("pull-request", false) ? pullRequestOptions() : undefined,
    requireSuccess: switchInput("require-success", false),
    pull: switchInput("pull", false),
    dryRun: switchInput("dry-run", false),
    ownRun,
  };
}

const openPullSchema = v.object({
  pull_request: v.object({ merged: v.literal(false), head: v.object({ ref: v.string(), sha: v.string() }) }),
});

/** What this run builds. For a pull request that is its head, and not the test merge or the base. */
export function builtRef(): { ref: string; commit: string } | undefined {
  const { GITHUB_REF: ref, GITHUB_SHA: commit, GITHUB_HEAD_REF, GITHUB_EVENT_PATH } = process.env;
  const event = GITHUB_HEAD_REF && GITHUB_EVENT_PATH ? readFileSync(GITHUB_EVENT_PATH, "utf8") : "";
  const head = parseJson(openPullSchema, event)?.pull_request.head;
  if (head) return { ref: BRANCHES + head.ref, commit: head.sha };
  return ref && commit ? { ref, commit } : undefined;
}

function pullRequestOptions(): PullRequestOptions {
  return {
    title: textInput("title"),
    body: textInput("body"),
    draft: switchInput("draft", false),
    labels: listInput("labels"),
    reviewers: listInput("reviewers"),
  };
}

function jobStatus(): OwnRun["jobStatus"] {
  const status = textInput("job-status")?.toLowerCase();
  return status === "failure" || status === "cancelled" ? status : "success";
}
