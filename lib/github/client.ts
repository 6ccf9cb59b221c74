import { retry } from "@octokit/plugin-retry";
import { throttling } from "@octokit/plugin-throttling";
import { Octokit } from "@octokit/rest";
import * as v from "valibot";
import { TrunksError } from "../errors.ts";
import { realWorld, type World } from "../world.ts";
import { apiFault, type Errand, limitFault, secondsToWait } from "./faults.ts";
import { createHttpFetch } from "./http-fetch.ts";
import type { GitHubRepository } from "./server.ts";

/** A rate limit that lasts longer than this is reported, not waited out. */
const MAX_WAIT_SECONDS = 120;
/** The plugin's own list, and 429: it would send that again within seconds, and GitHub bans those who do not wait. */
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
export type Pull = v.InferOutput<typeof pullSchema>;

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

/** A run's result, as a commit status has it. */
export interface Result {
  context: string;
  state: "pending" | "success" | "failure" | "error";
  description: string;
}

const PULLS = "pull-requests: write";

/** What the mirror needs of one repository's REST API. Every failure is a `TrunksError` that names its cause. */
export class GitHubClient {
  readonly #repository: GitHubRepository;
  readonly #where: { owner: string; repo: string };
  readonly #octokit: Octokit;
  readonly #world: World;
  /** When the last rate limit ends. Until then nothing is asked, about any branch. */
  #limitedUntil = Number.NEGATIVE_INFINITY;

  constructor(repository: GitHubRepository, token: string | undefined, world: World = realWorld) {
    const { apiUrl, owner, repo } = repository;
    const waits = (seconds: number, _request: unknown, _client: unknown, retries: number): boolean =>
      retries < 3 && seconds * (retries + 1) <= MAX_WAIT_SECONDS;
    const silent = (): void => {};
    this.#repository = repository;
    this.#where = { owner, repo };
    this.#world = world;
    this.#octokit = new (Octokit.plugin(retry, throttling))({
      auth: token,
      baseUrl: apiUrl,
      userAgent: "trunks",
      log: { debug: silent, info: silent, warn: silent, error: silent },
      request: { fetch: createHttpFetch() },
      retry: { doNotRetry: NOT_RETRIED },
      throttle: { id: `${apiUrl}/${owner}/${repo}`, onRateLimit: waits, onSecondaryRateLimit: waits },
    });
  }

  /** Those from a branch of the repository itself, newest first. */
  async pullsFrom(branch: string): Promise<Pull[]> {
    const query = { ...this.#where, ...PAGES, state: "all" as const, head: `${this.#where.owner}:${branch}` };
    const pulls = await this.#ask({ what: "list pull requests", permission: PULLS }, v.array(pullSchema), (api) =>
      api.paginate(api.rest.pulls.list, query),
    );
    // The filter lets the owner's forks through. One that GitHub cannot resolve, such as a former name, lets all through.
    const own = pulls.filter(({ head, base }) => head.ref === branch && head.repo?.id === base.repo.id);
    return own.sort((one, other) => other.number - one.number);
  }

  openPull(pull: PullText & { head: string; base: string; draft: boolean }): Promise<Pull> {
    return this.#ask({ what: "open a pull request", permission: PULLS }, pullSchema, async (api) => {
      return (await api.rest.pulls.create({ ...this.#where, ...pull })).data;
    });
  }

  async editPull(number: number, changes: Partial<PullText>): Promise<void> {
    await this.#ask({ what: `update pull request #${number}`, permission: PULLS }, v.unknown(), (api) =>
      api.rest.pulls.update({ ...this.#where, pull_number: number, ...changes }),
    );
  }

  async addLabels(number: number, labels: string[]): Promise<void> {
    await this.#ask({ what: `label pull request #${number}`, permission: PULLS }, v.unknown(), (api) =>
      api.rest.issues.addLabels({ ...this.#where, issue_number: number, labels }),
    );
  }

  /** A name with a slash is a team: `acme/backend`. */
  async requestReviews(number: number, names: readonly string[]): Promise<void> {
    const reviewers = names.filter((name) => !name.includes("/"));
    const team_reviewers = names.flatMap((name) => name.split("/")[1] ?? []);
    await this.#ask(
      { what: `ask ${names.join(", ")} to review pull request #${number}`, permission: PULLS },
      v.unknown(),
      (api) => api.rest.pulls.requestReviewers({ ...this.#where, pull_number: number, reviewers, team_reviewers }),
    );
  }

  /** Newest first, with every earlier status of each context. */
  statusesOf(ref: string): Promise<v.InferOutput<typeof statusSchema>[]> {
    return this.#ask(
      { what: "list a commit's statuses", permission: "statuses: write" },
      v.array(statusSchema),
      (api) => api.paginate(api.rest.repos.listCommitStatusesForRef, { ...this.#where, ...PAGES, ref }),
    );
  }

  async writeStatus(sha: string, result: Result): Promise<void> {
    await this.#ask({ what: "take a commit status", permission: "statuses: write" }, v.unknown(), (api) =>
      api.rest.repos.createCommitStatus({ ...this.#where, sha, ...result }),
    );
  }

  checkRunsOf(ref: string): Promise<v.InferOutput<typeof checkRunSchema>[]> {
    return this.#ask({ what: "list a commit's checks", permission: "checks: write" }, v.array(checkRunSchema), (api) =>
      api.paginate(api.rest.checks.listForRef, { ...this.#where, ...PAGES, ref }),
    );
  }

  /** Of the check runs with one name, GitHub shows the newest. */
  async writeCheckRun(sha: string, { context, state, description }: Result): Promise<void> {
    const conclusion = ({ pending: undefined, success: "success", failure: "failure", error: "cancelled" } as const)[
      state
    ];
    const check = { head_sha: sha, name: context, output: { title: description, summary: description } };
    await this.#ask({ what: "take a check run", permission: "checks: write" }, v.unknown(), (api) =>
      api.rest.checks.create({
        ...this.#where,
        ...check,
        status: conclusion ? "completed" : "in_progress",
        conclusion,
      }),
    );
  }

  async #ask<Answer>(
    errand: Errand,
    schema: v.GenericSchema<unknown, Answer>,
    request: (api: Octokit) => Promise<unknown>,
  ): Promise<Answer> {
    const remaining = this.#limitedUntil - this.#world.elapsed();
    if (remaining > 0) throw limitFault(errand, remaining / 1000);
    const body = await request(this.#octokit).catch((error: unknown) => {
      const seconds = secondsToWait(error, this.#world.now());
      if (seconds !== undefined) {
        this.#limitedUntil = this.#world.elapsed() + seconds * 1000;
        throw limitFault(errand, seconds);
      }
      throw apiFault(error, errand, this.#repository);
    });
    const answer = v.safeParse(schema, body);
    if (answer.success) return answer.output;
    throw new TrunksError(
      "github_failed",
      `${this.#repository.apiUrl} does not answer as GitHub's API does when asked to ${errand.what}.`,
    );
  }
}
