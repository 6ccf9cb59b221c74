import { createHash } from "node:crypto";
import { finished } from "node:stream/promises";
import { Hono } from "hono";
import { TrunksError } from "../../lib/errors.ts";
import { failureOf, listenHttp } from "../../lib/http-server.ts";
import type { Storage } from "../../lib/trunk/index.ts";
import type { JobAccess } from "../execute/contract.ts";
import { blobRoutes } from "./blob-routes.ts";
import { pullRoutes } from "./pull-routes.ts";
import { restCacheRoutes } from "./rest-cache-routes.ts";
import { createServedJob, type JobRouteEnv, type ServedJob } from "./served-job.ts";
import { type JobGrant, JobSession } from "./session.ts";
import { storeRoutes } from "./store-routes.ts";
import { twirpRoutes } from "./twirp-routes.ts";

const HOST = "127.0.0.1";

export interface JobService {
  admit(grant: JobGrant): AdmittedJob;
  /** Revokes every token. The storage stays open. */
  close(): Promise<void>;
}

export interface AdmittedJob extends JobAccess {
  /** Ends the token, cuts the requests in flight and drops unfinished uploads. Never throws. */
  revoke(): Promise<void>;
}

/** Serves a runner's jobs their repos, caches and artifacts on loopback, so that no job needs the storage's credentials. */
export async function startJobService(storage: Storage): Promise<JobService> {
  const jobs = new Map<string, ServedJob>();
  const { port, close } = await listenHttp(routes(jobs), HOST, 0);

  const revoke = async ({ session, transfers }: ServedJob): Promise<void> => {
    jobs.delete(digestOf(session.token));
    await session.end();
    await transfers.close();
  };

  return {
    admit(grant) {
      const session = new JobSession(storage, grant, `http://${HOST}:${port}`);
      const job = createServedJob(session);
      jobs.set(digestOf(session.token), job);
      return { env: environmentOf(session), token: session.token, port, revoke: () => revoke(job) };
    },
    async close() {
      await Promise.all([...jobs.values()].map(revoke));
      await close();
    },
  };
}

function routes(jobs: ReadonlyMap<string, ServedJob>): Hono<JobRouteEnv> {
  return new Hono<JobRouteEnv>()
    .use(async (c, next) => {
      const token = c.req.query("sig") ?? c.req.header("authorization")?.replace(/^Bearer /i, "");
      const job = jobs.get(digestOf(token ?? ""));
      if (!job) throw new TrunksError("denied", "this token is not that of a running job. A token ends with its job.");
      c.set("job", job);
      await job.session.trackRequest(c.env.outgoing, next());
    })
    .route("/store", storeRoutes)
    .route("/github", pullRoutes)
    .route("/twirp", twirpRoutes)
    .route("/blobs", blobRoutes)
    .route("/_apis/artifactcache", restCacheRoutes)
    .all("*", (c) => {
      throw new TrunksError("not_found", `a Trunks runner does not serve ${c.req.method} ${c.req.path}.`);
    })
    .onError(async (error, c) => {
      // A client that is still sending would see a cut connection in place of the reason.
      await finished(c.env.incoming.resume()).catch(() => {});
      const { status, ...failure } = failureOf(error);
      // Twirp's clients look for `msg`.
      return c.json({ ...failure, msg: failure.message }, status);
    });
}

function environmentOf({ origin, token, grant, retentionDays }: JobSession): Record<string, string> {
  return {
    ACTIONS_RUNTIME_TOKEN: token,
    ACTIONS_RESULTS_URL: `${origin}/`,
    ACTIONS_CACHE_URL: `${origin}/`,
    ACTIONS_CACHE_SERVICE_V2: "true",
    GITHUB_RETENTION_DAYS: `${retentionDays}`,
    TRUNKS_STORAGE: "job",
    TRUNKS_STORAGE_JOB_URL: origin.replace("http:", "job:"),
    TRUNKS_STORAGE_JOB_TOKEN: token,
    TRUNKS_REPOSITORY: grant.repo,
  };
}

/** Tokens are looked up by their hash, so that the timing of a lookup reveals nothing about them. */
function digestOf(token: string): string {
  return createHash("sha256").update(token).digest("hex");
}
