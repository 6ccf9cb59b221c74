import { setSecret } from "@actions/core";
import { TrunksError } from "../../lib/errors.ts";
import { findOwnRun, type OwnRun } from "../../lib/github/results.ts";
import type { MirrorOptions, PullRequestOptions } from "../../lib/github/round.ts";
import { findServer, repositoryOn } from "../../lib/github/server.ts";
import { listInput, switchInput, textInput } from "../step/inputs.ts";

export function readOptions(repo: string): MirrorOptions {
  const { GITHUB_TOKEN, GITHUB_REPOSITORY, TRUNKS_REPOSITORY, GITHUB_REF: ref, GITHUB_SHA: commit } = process.env;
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
    only: ownRun && !branches && ref && commit ? { ref, commit } : undefined,
    base: textInput("base"),
    pullRequests: switchInput("pull-request", false) ? pullRequestOptions() : undefined,
    requireSuccess: switchInput("require-success", false),
    pull: switchInput("pull", false),
    dryRun: switchInput("dry-run", false),
    ownRun,
  };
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
