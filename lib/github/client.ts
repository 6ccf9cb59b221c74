import { retry } from "@octokit/plugin-retry";
import { throttling } from "@octokit/plugin-throttling";
import { Octokit } from "@octokit/rest";
import * as v from "valibot";
import { TrunksError } from "../errors.ts";
import { realWorld, type World } from "../world.ts";
import { type ApiOperation, apiFault, limitFault, secondsToWait } from "./faults.ts";
import { createHttpFetch } from "./http-fetch.ts";
import type { GitHubRepository } from "./server.ts";

/** A rate limit that lasts longer than this is reported, not waited out. */
const MAX_WAIT_SECONDS = 120;
/** The retry plugin's default list, plus 429. It would retry that within seconds, for which GitHub bans clients. */
const NOT_RETRIED = [400, 401, 403, 404, 410, 422, 429, 451];
const PAGES = { per_page: 100 };

const pullSchema = v.object({
  number: v.number(),
  html_url: v.string(),
  state: v.picklist(["open", "closed"]),
  title: v.string(),
  body: v.nullish(v.string(), ""),
  labels: v.array(v.object({ name: v.string() })),
  merged_at: v.nullish(v.string()),
  user: v.nullish(v.object({ login: v.string() })),
  head: v.object({ ref: v.string(), sha: v.string(), repo: v.nullish(v.object({ id: v.number() })) }),
  base: v.object({ ref: v.string(), repo: v.object({ id: v.number() }) }),
});
export type GitHubPull = v.InferOutput<typeof pullSchema>;

const statusSchema = v.object({ context: v.string(), state: v.string(), description: v.nullish(v.string(), "") });
const checkRunSchema = v.object({
  id: v.number(),
  name: v.string(),
  output: v.object({ title: v.nullish(v.string(), "") }),
});

export interface PullText {
  title: string;
  body: string;
}

/** A run's result in the form of a commit status. */
export interface CommitStatus {
  context: string;
  state: "pending" | "success" | "failure" | "error";
  description: string;
}

const PULLS = "pull-requests: write";
const STATUSES = "statuses: write";
const CHECKS = "checks: write";

const CHECK_CONCLUSIONS = { pending: undefined, success: "success", failure: "failure", error: "cancelled" } as const;

/** What the mirror needs of one repository's REST API. Every failure is a `TrunksError` that names its cause. */
export class GitHubClient {
  readonly #repository: GitHubRepository;
  readonly #repoParams: { owner: string; repo: string };
  readonly #octokit: Octokit;
  readonly #world: World;
  /** When the last rate limit ends, if there has been one. Until then every request fails without being sent. */
  #limitedUntil: number | undefined;

  constructor(repository: GitHubRepository, token: string | undefined, world: World = realWorld) {
    const { apiUrl, owner, repo } = repository;
    const shouldWait = (seconds: number, _request: unknown, _client: unknown, retries: number): boolean =>
      retries < 3 && seconds * (retries + 1) <= MAX_WAIT_SECONDS;
    const silent = (): void => {};
    this.#repository = repository;
    this.#repoParams = { owner, repo };
    this.#world = world;
    this.#octokit = new (Octokit.plugin(retry, throttling))({
      auth: token,
      baseUrl: apiUrl,
      userAgent: "trunks",
      log: { debug: silent, info: silent, warn: silent, error: silent },
      request: { fetch: createHttpFetch() },
      retry: { doNotRetry: NOT_RETRIED },
      throttle: { id: `${apiUrl}/${owner}/${repo}`, onRateLimit: shouldWait, onSecondaryRateLimit: shouldWait },
    });
  }

  /** Lists the pull requests from a branch of this repository, not of a fork, newest first. */
  async pullsFrom(branch: string): Promise<GitHubPull[]> {
    const query = { ...this.#repoParams, ...PAGES, state: "all" as const, head: `${this.#repoParams.owner}:${branch}` };
    const pulls = await this.#request({ what: "list pull requests", permission: PULLS }, v.array(pullSchema), (api) =>
      api.paginate(api.rest.pulls.list, query),
    );
    // The `head` filter also matches the owner's forks, and is ignored if the owner is unknown, as after a rename.
    const own = pulls.filter(({ head, base }) => head.ref === branch && head.repo?.id === base.repo.id);
    return own.sort((one, other) => other.number - one.number);
  }

  openPull(pull: PullText & { head: string; base: string; draft: boolean }): Promise<GitHubPull> {
    return this.#request({ what: "open a pull request", permission: PULLS }, pullSchema, async (api) => {
      return (await api.rest.pulls.create({ ...this.#repoParams, ...pull })).data;
    });
  }

  async editPull(number: number, changes: Partial<PullText>): Promise<void> {
    await this.#request({ what: `update pull request #${number}`, permission: PULLS }, v.unknown(), (api) =>
      api.rest.pulls.update({ ...this.#repoParams, pull_number: number, ...changes }),
    );
  }

  async addLabels(number: number, labels: string[]): Promise<void> {
    await this.#request({ what: `label pull request #${number}`, permission: PULLS }, v.unknown(), (api) =>
      api.rest.issues.addLabels({ ...this.#repoParams, issue_number: number, labels }),
    );
  }

  /** A name with a slash is a team: `acme/backend`. */
  async requestReviews(number: number, names: readonly string[]): Promise<void> {
    const reviewers = names.filter((name) => !name.includes("/"));
    const team_reviewers = names.flatMap((name) => name.split("/")[1] ?? []);
    const what = `ask ${names.join(", ")} to review pull request #${number}`;
    await this.#request({ what, permission: PULLS }, v.unknown(), (api) =>
      api.rest.pulls.requestReviewers({ ...this.#repoParams, pull_number: number, reviewers, team_reviewers }),
    );
  }

  /** Lists the statuses newest first, including those that a later one of the same context has replaced. */
  statusesOf(ref: string): Promise<v.InferOutput<typeof statusSchema>[]> {
    return this.#request({ what: "list a commit's statuses", permission: STATUSES }, v.array(statusSchema), (api) =>
      api.paginate(api.rest.repos.listCommitStatusesForRef, { ...this.#repoParams, ...PAGES, ref }),
    );
  }

  async writeStatus(sha: string, result: CommitStatus): Promise<void> {
    await this.#request({ what: "take a commit status", permission: STATUSES }, v.unknown(), (api) =>
      api.rest.repos.createCommitStatus({ ...this.#repoParams, sha, ...result }),
    );
  }

  checkRunsOf(ref: string): Promise<v.InferOutput<typeof checkRunSchema>[]> {
    return this.#request({ what: "list a commit's checks", permission: CHECKS }, v.array(checkRunSchema), (api) =>
      api.paginate(api.rest.checks.listForRef, { ...this.#repoParams, ...PAGES, ref }),
    );
  }

  /** Always creates a new check run, since GitHub shows only the newest one of each name. */
  async writeCheckRun(sha: string, { context, state, description }: CommitStatus): Promise<void> {
    const conclusion = CHECK_CONCLUSIONS[state];
    const status = conclusion ? "completed" : "in_progress";
    const check = { head_sha: sha, name: context, output: { title: description, summary: description } };
    await this.#request({ what: "take a check run", permission: CHECKS }, v.unknown(), (api) =>
      api.rest.checks.create({ ...this.#repoParams, ...check, status, conclusion }),
    );
  }

  async #request<Answer>(
    operation: ApiOperation,
    schema: v.GenericSchema<unknown, Answer>,
    request: (api: Octokit) => Promise<unknown>,
  ): Promise<Answer> {
    const remaining = this.#limitedUntil === undefined ? 0 : this.#limitedUntil - this.#world.elapsed();
    if (remaining > 0) throw limitFault(operation, remaining / 1000);
    const body = await request(this.#octokit).catch((error: unknown) => {
      const seconds = secondsToWait(error, this.#world.now());
      if (seconds !== undefined) {
        this.#limitedUntil = this.#world.elapsed() + seconds * 1000;
        throw limitFault(operation, seconds);
      }
      throw apiFault(error, operation, this.#repository);
    });
    const answer = v.safeParse(schema, body);
    if (answer.success) return answer.output;
    const message = `${this.#repository.apiUrl} does not answer as GitHub's API does when asked to ${operation.what}.`;
    throw new TrunksError("github_failed", message);
  }
}
