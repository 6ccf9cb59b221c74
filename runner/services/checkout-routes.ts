import { Hono } from "hono";
import { parseRequestPart, sendStream } from "../../lib/http-server.ts";
import type { SegmentCache } from "../../lib/objects/cache.ts";
import { objectIdSchema } from "../../lib/objects/segment.ts";
import { TrunkRepo } from "../../lib/trunk/index.ts";
import { checkoutPack } from "./checkout-pack.ts";
import type { JobRouteEnv } from "./served-job.ts";

/** The other end of actions/checkout/from-runner.ts. A job names a commit, and has no way to write to `checkouts`. */
export function checkoutRoutes(checkouts: SegmentCache | undefined): Hono<JobRouteEnv> {
  return new Hono<JobRouteEnv>().get("/:commit", (c) => {
    const { storage, grant } = c.var.job.session;
    const commit = parseRequestPart(objectIdSchema, c.req.param("commit"));
    const trunk = grant.trunk ?? new TrunkRepo(storage, grant.repo);
    return sendStream(c.env.outgoing, 200, {}, checkoutPack(trunk, commit, checkouts));
  });
}
