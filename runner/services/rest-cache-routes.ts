import { Hono } from "hono";
import * as v from "valibot";
import { TrunksError } from "../../lib/errors.ts";
import { digitsSchema, parseRequestPart, requestBody, requestJson } from "../../lib/http-server.ts";
import { countSchema } from "../../lib/objects/segment.ts";
import { cacheKeySchema, cacheKeysSchema, cacheNameSchema } from "./caches.ts";
import type { JobRouteEnv } from "./served-job.ts";

const searchSchema = v.object({
  keys: v.pipe(
    v.string(),
    v.transform((keys) => keys.split(",")),
    cacheKeysSchema,
  ),
  version: cacheKeySchema,
});

const offsetSchema = v.pipe(
  v.string(),
  v.transform((range) => /^bytes (\d+)-\d+\//.exec(range)?.[1] ?? ""),
  digitsSchema,
);

/** The protocol of `@actions/cache` before 4, which older `setup-*` actions have built in. A block's id is its offset. */
export const restCacheRoutes = new Hono<JobRouteEnv>()
  .use((c, next) => {
    // These clients leave replies unread, and their step would not end while the connection stayed open.
    c.env.outgoing.shouldKeepAlive = false;
    return next();
  })
  .get("/cache", async (c) => {
    const { keys, version } = parseRequestPart(searchSchema, c.req.query());
    const found = await c.var.job.caches.find(keys, version);
    if (!found) return c.body(null, 204);
    const { key, ref, created } = found.cache;
    return c.json({ cacheKey: key, scope: ref, creationTime: new Date(created), archiveLocation: found.url });
  })
  .post("/caches", async (c) => {
    const { id } = await c.var.job.caches.reserve(await requestJson(c.env.incoming, cacheNameSchema));
    return c.json({ cacheId: id }, 201);
  })
  .patch("/caches/:id", async (c) => {
    const { upload } = c.var.job.caches.reservation(Number(c.req.param("id")));
    await upload.stage(`${parseRequestPart(offsetSchema, c.req.header("content-range"))}`, requestBody(c.env.incoming));
    return c.body(null, 204);
  })
  .post("/caches/:id", async (c) => {
    const { caches } = c.var.job;
    const reservation = caches.reservation(Number(c.req.param("id")));
    const { size } = await requestJson(c.env.incoming, v.object({ size: countSchema }));
    if (!reservation.upload.sealed) reservation.upload.commit(chainOf(reservation.upload.blocks, size));
    await caches.save(reservation, size);
    return c.body(null, 204);
  });

/** The blocks that follow each other from offset 0 up to `size`. */
function chainOf(blocks: ReadonlyMap<string, number>, size: number): string[] {
  const chain: string[] = [];
  for (let offset = 0; offset < size; ) {
    const length = blocks.get(`${offset}`);
    if (!length) throw new TrunksError("invalid", `the upload is incomplete: it lacks the bytes from ${offset} on.`);
    chain.push(`${offset}`);
    offset += length;
  }
  return chain;
}
