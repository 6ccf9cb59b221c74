import { randomBytes } from "node:crypto";
import type { ServerResponse } from "node:http";
import type { PullRequestActivity } from "../../lib/ci/run.ts";
import { EMPTY_CI_STATE } from "../../lib/ci/state.ts";
import { BRANCHES } from "../../lib/git/ref-name.ts";
import type { Store } from "../../lib/store/store.ts";
import type { Storage, TrunkRepo } from "../../lib/trunk/index.ts";

/** The job that a token is for, and what it may do. */
export interface JobGrant {
  repo: string;
  /** The repo, if the runner has it open. A checkout then need not read its journal from the start. */
  trunk?: TrunkRepo;
  /** The run's id. */
  run: string;
  /** The run's attempt, from 1. */
  attempt: number;
  /** The job's key in its run. */
  job: string;
  /** In full, like `refs/heads/main`. */
  ref: string;
  /** The branch's short name. A job on any ref may restore its caches. */
  defaultBranch?: string | null;
  /** Set if the run is for a pull request. The caches of its base branch may be restored too. */
  pullRequest?: Pick<PullRequestActivity, "number" | "base" | "baseSha" | "headSha">;
  /** Whether the job has `permissions: contents: write`. */
  writable: boolean;
  /** The jobs whose results and artifacts this attempt kept from an earlier one. Default: all other jobs. */
  keptJobs?: readonly string[];
  /** How long artifacts are kept, by default and at most. Default 90. */
  retentionDays?: number;
}

/** Some clients require an expiry in the token. The token is revoked long before it. */
const NOMINAL_LIFE_SECONDS = 7 * 24 * 60 * 60;

/** A job's token and its requests in flight, from `admit` to `revoke`. */
export class JobSession {
  readonly storage: Storage;
  readonly grant: JobGrant;
  /** The CI store of the job's repo. */
  readonly ci: Store;
  /** The service's URL, with no slash at its end. */
  readonly origin: string;
  readonly token: string;
  readonly #requests = new Map<ServerResponse, Promise<void>>();
  readonly #ended = new AbortController();

  constructor(storage: Storage, grant: JobGrant, origin: string) {
    this.storage = storage;
    this.grant = grant;
    this.ci = storage.ci(grant.repo);
    this.origin = origin;
    this.token = tokenFor(this.cacheRefs, storage.world.now());
  }

  /** Fires when the job's token is revoked. */
  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  get retentionDays(): number {
    return this.grant.retentionDays ?? EMPTY_CI_STATE.retentionDays;
  }

  /** The refs whose caches the job may restore, in the order of search. It saves to the first. */
  get cacheRefs(): string[] {
    const { ref, pullRequest, defaultBranch } = this.grant;
    const fallbacks = [pullRequest?.base, defaultBranch].flatMap((branch) => (branch ? BRANCHES + branch : []));
    return [...new Set([ref, ...fallbacks])];
  }

  /** Waits for a request's handler, in such a way that `end` can cut the request. */
  async trackRequest(outgoing: ServerResponse, handling: Promise<void>): Promise<void> {
    this.#requests.set(outgoing, handling);
    await handling.finally(() => this.#requests.delete(outgoing));
  }

  /** Aborts the requests in flight and waits for their handlers, so that nothing more is done for the job. */
  async end(): Promise<void> {
    this.#ended.abort();
    for (const outgoing of this.#requests.keys()) outgoing.destroy();
    await Promise.allSettled(this.#requests.values());
  }
}

/**
 * The token is shaped like a JWT, because the artifact client reads `scp` from it, and BuildKit reads `ac` and the
 * dates. The service trusts no claim: the last part is random, and it looks up the whole token.
 */
function tokenFor(refs: readonly string[], now: number): string {
  const seconds = Math.floor(now / 1000);
  const claims = {
    scp: "Actions.Results:run:job",
    ac: JSON.stringify(refs.map((ref, index) => ({ Scope: ref, Permission: index === 0 ? 3 : 1 }))),
    nbf: seconds - 60,
    exp: seconds + NOMINAL_LIFE_SECONDS,
  };
  const parts = [JSON.stringify({ typ: "JWT", alg: "HS256" }), JSON.stringify(claims), randomBytes(32)];
  return parts.map((part) => Buffer.from(part).toString("base64url")).join(".");
}
