import { createHash } from "node:crypto";
import type { RequestListener } from "node:http";
import { listenHttp } from "../../lib/http-listener.ts";
import type { SegmentCache } from "../../lib/objects/cache.ts";
import type { Storage } from "../../lib/trunk/index.ts";
import type { JobAccess } from "../execute/contract.ts";
import { createServedJob, type ServedJob } from "./served-job.ts";
import { type JobGrant, JobSession } from "./session.ts";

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

export interface JobServiceOptions {
  /** Where each repo's last checkout is kept. Default: nowhere. */
  checkouts?: SegmentCache;
  /** Load the routes at the first request, which a short local run may never make. */
  loadOnDemand?: boolean;
}

/** Serves a runner's jobs their repos, caches and artifacts on loopback, so that no job needs the storage's credentials. */
export async function startJobService(storage: Storage, options: JobServiceOptions = {}): Promise<JobService> {
  const jobs = new Map<string, ServedJob>();
  const loadRoutes = async (): Promise<RequestListener> =>
    (await import("./routes.ts")).jobRoutes((token) => jobs.get(digestOf(token)), options.checkouts);
  let routes = options.loadOnDemand ? undefined : await loadRoutes();
  const respond: RequestListener = async (request, response) => {
    routes ??= await loadRoutes().catch(() => undefined);
    if (routes) routes(request, response);
    else response.destroy();
  };
  const { port, close } = await listenHttp(respond, HOST, 0);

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
