import type { HttpBindings } from "@hono/node-server";
import { JobArtifacts } from "./artifacts.ts";
import { JobCaches } from "./caches.ts";
import type { JobSession } from "./session.ts";
import { JobStoreView } from "./store-view.ts";
import { Transfers } from "./transfers.ts";

/** Everything that one job's token gives access to. */
export interface ServedJob {
  session: JobSession;
  repo: JobStoreView;
  transfers: Transfers;
  caches: JobCaches;
  artifacts: JobArtifacts;
}

/** Hono's context in every route. `job` is set once the request's token has been checked. */
export interface JobRouteEnv {
  Bindings: HttpBindings;
  Variables: { job: ServedJob };
}

export function createServedJob(session: JobSession): ServedJob {
  const transfers = new Transfers(session);
  const [caches, artifacts] = [new JobCaches(session, transfers), new JobArtifacts(session, transfers)];
  return { session, repo: new JobStoreView(session), transfers, caches, artifacts };
}
