import { createHash } from "node:crypto";
import type { PullRequestActivity } from "../../lib/ci/run.ts";
import { TAGS } from "../../lib/git/ref-name.ts";
import { toText } from "./expression.ts";
import type { WorkflowFile } from "./model.ts";
import type { EventCommit, RunFacts, WorkflowEvent } from "./run.ts";
import type { Values } from "./template.ts";

/**
 * The toolkit refuses artifacts on what it takes for Enterprise Server. It exempts all of `.localhost`, but its releases
 * of early 2024 only `.ghe.localhost`.
 */
const SERVER_URL = "http://trunks.ghe.localhost";
/** Actions look up releases of tools here, and this is the only place where a real token may go. */
const API_URL = "https://api.github.com";

export function isTag(ref: string): boolean {
  return ref.startsWith(TAGS);
}

/** The part of the `github` context that is the same for every job of a run, on any machine. */
export function githubContext(workflow: WorkflowFile, run: RunFacts): Values {
  const { event } = run;
  const { owner } = splitRepository(event.repository);
  return {
    actor: loginOf(event.actor),
    actor_id: String(idOf(event.actor)),
    api_url: API_URL,
    base_ref: event.pullRequest?.base ?? "",
    event: payloadOf(workflow, event),
    event_name: event.name,
    graphql_url: `${API_URL}/graphql`,
    head_ref: event.pullRequest?.head ?? "",
    ref: event.ref,
    ref_name: event.ref.replace(/^refs\/(heads|tags|pull)\//, ""),
    ref_protected: event.refProtected ?? false,
    ref_type: isTag(event.ref) ? "tag" : "branch",
    repository: event.repository,
    repository_id: String(idOf(event.repository)),
    repository_owner: owner,
    repository_owner_id: String(idOf(owner)),
    repositoryUrl: `trunks://job/${event.trunk ?? event.repository}`,
    retention_days: "90",
    run_attempt: String(run.attempt),
    run_id: run.id,
    run_number: String(run.number),
    secret_source: "Actions",
    server_url: SERVER_URL,
    sha: event.sha,
    triggering_actor: loginOf(run.triggeringActor ?? event.actor),
    workflow: workflow.name,
    workflow_ref: `${event.repository}/${workflow.path}@${event.ref}`,
    workflow_sha: event.sha,
  };
}

/** The `github.event` context: the fields of GitHub's webhook payload that have a meaning here. */
function payloadOf(workflow: WorkflowFile, event: WorkflowEvent): Values {
  const { owner, name } = splitRepository(event.repository);
  const common = {
    repository: {
      id: idOf(event.repository),
      name,
      full_name: event.repository,
      owner: { id: idOf(owner), login: owner, name: owner },
      default_branch: event.defaultBranch,
      master_branch: event.defaultBranch,
      private: true,
      visibility: "private",
      fork: false,
    },
    sender: userOf(event.actor),
  };
  if (event.pullRequest) return { ...common, ...pullRequestPayload(event, event.pullRequest, common.repository) };
  if (event.name === "schedule") return { ...common, schedule: event.schedule, workflow: workflow.path };
  if (event.name === "workflow_dispatch") {
    // Unlike the `inputs` context, the payload holds only strings.
    const inputs = Object.fromEntries(Object.entries(event.inputs ?? {}).map(([key, value]) => [key, toText(value)]));
    return { ...common, inputs, ref: event.ref, workflow: workflow.path };
  }
  const { headCommit } = event;
  return {
    ...common,
    ref: event.ref,
    before: event.before ?? "0".repeat(event.sha.length),
    after: event.after ?? event.sha,
    created: !event.before || /^0+$/.test(event.before),
    deleted: false,
    forced: event.forced ?? false,
    base_ref: event.baseRef ?? null,
    commits: (event.commits ?? (headCommit ? [headCommit] : [])).map(commitPayload),
    head_commit: headCommit ? commitPayload(headCommit) : null,
    pusher: { name: loginOf(event.actor) },
  };
}

function pullRequestPayload(event: WorkflowEvent, pull: PullRequestActivity, repo: Values): Values {
  const { number, action, title, body, draft, author, state, mergeSha, commits } = pull;
  const { owner } = splitRepository(event.repository);
  const user = userOf(owner);
  const side = (ref: string, sha: string): Values => ({ label: `${owner}:${ref}`, ref, sha, repo, user });
  const isMerged = state === "merged";
  return {
    action,
    number,
    ...(action === "synchronize" && { before: event.before ?? pull.headSha, after: pull.headSha }),
    pull_request: {
      id: idOf(`${event.repository}#${number}`),
      number,
      title,
      body: body || null,
      draft,
      commits,
      user: userOf(author),
      head: side(pull.head, pull.headSha),
      base: side(pull.base, pull.baseSha),
      state: state === "open" ? "open" : "closed",
      merged: isMerged,
      merged_by: isMerged ? userOf(event.actor) : null,
      merge_commit_sha: mergeSha,
      mergeable: state === "open" && mergeSha !== null ? true : null,
      created_at: new Date(pull.createdAt).toISOString().replace(/\.\d+Z$/, "Z"),
      html_url: `${SERVER_URL}/${event.repository}/pull/${number}`,
      // Whoever can push a branch here has write access.
      author_association: "COLLABORATOR",
      labels: [],
      assignees: [],
      requested_reviewers: [],
      requested_teams: [],
      milestone: null,
      locked: false,
    },
  };
}

function userOf(name: string): Values {
  return { id: idOf(name), login: loginOf(name), type: "User" };
}

function commitPayload({ id, tree, message, timestamp, author, committer }: EventCommit): Values {
  return {
    id,
    tree_id: tree,
    distinct: true,
    message: message.trimEnd(),
    timestamp,
    author: { ...author },
    committer: { ...committer },
  };
}

/** Workflows paste the actor into scripts, since a GitHub login is one safe word. So this makes one of `user.name`. */
function loginOf(name: string): string {
  const words = name.replace(/\[bot\]$/, "").match(/[\p{L}\p{M}\p{N}_]+/gu) ?? ["unknown"];
  return words.join("-") + (name.endsWith("[bot]") ? "[bot]" : "");
}

function splitRepository(repository: string): { owner: string; name: string } {
  const slash = repository.lastIndexOf("/");
  return { owner: repository.slice(0, Math.max(slash, 0)), name: repository.slice(slash + 1) };
}

/** Users and repos have no numeric ids here, but actions expect stable ones, so they are hashes of the names. */
function idOf(name: string): number {
  return createHash("sha256").update(name).digest().readUInt32BE() >>> 1;
}
