import type { RequestListener } from "node:http";
import { finished } from "node:stream/promises";
import { Hono } from "hono";
import { TrunksError } from "../../lib/errors.ts";
import { failureOf, requestListenerOf } from "../../lib/http-server.ts";
import type { SegmentCache } from "../../lib/objects/cache.ts";
import { blobRoutes } from "./blob-routes.ts";
import { checkoutRoutes } from "./checkout-routes.ts";
import { pullRoutes } from "./pull-routes.ts";
import { restCacheRoutes } from "./rest-cache-routes.ts";
import type { JobRouteEnv, ServedJob } from "./served-job.ts";
import { storeRoutes } from "./store-routes.ts";
import { twirpRoutes } from "./twirp-routes.ts";

/** Answers the requests of jobs. `jobOf` finds the running job that a token belongs to. */
export function jobRoutes(
  jobOf: (token: string) => ServedJob | undefined,
  checkouts: SegmentCache | undefined,
): RequestListener {
  const app = new Hono<JobRouteEnv>()
    .use(async (c, next) => {
      const token = c.req.query("sig") ?? c.req.header("authorization")?.replace(/^Bearer /i, "");
      const job = jobOf(token ?? "");
      if (!job) throw new TrunksError("denied", "this token is not that of a running job. A token ends with its job.");
      c.set("job", job);
      await job.session.trackRequest(c.env.outgoing, next());
    })
    .route("/store", storeRoutes)
    .route("/checkout", checkoutRoutes(checkouts))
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
  return requestListenerOf(app);
}
