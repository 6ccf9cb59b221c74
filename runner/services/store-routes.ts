import { Hono } from "hono";
import * as v from "valibot";
import { digitsSchema, parseRequestPart, requestBody, sendStream } from "../../lib/http-server.ts";
import type { JobRouteEnv } from "./served-job.ts";

const valueSchema = v.object({ key: v.string(), start: v.optional(digitsSchema), end: v.optional(digitsSchema) });

const listSchema = v.object({
  prefix: v.string(),
  folders: v.optional(v.pipe(v.string(), v.parseBoolean())),
  cursor: v.optional(v.string()),
  limit: v.optional(digitsSchema),
});

/** The other end of lib/store/backends/job.ts. A missing key is 204, so that no stray 404 can pass for one. */
export const storeRoutes = new Hono<JobRouteEnv>()
  .get("/value", async (c) => {
    const { key, start, end } = parseRequestPart(valueSchema, c.req.query());
    const stream = await c.var.job.repo.read(key, { range: start === undefined ? undefined : { start, end } });
    return stream ? sendStream(c.env.outgoing, 200, {}, stream) : c.body(null, 204);
  })
  .put("/value", async (c) => {
    await c.var.job.repo.write(parseRequestPart(valueSchema, c.req.query()).key, requestBody(c.env.incoming));
    return c.body(null, 204);
  })
  .post("/value", async (c) =>
    c.json(await c.var.job.repo.create(parseRequestPart(valueSchema, c.req.query()).key, requestBody(c.env.incoming))),
  )
  .delete("/value", async (c) => {
    await c.var.job.repo.delete(parseRequestPart(valueSchema, c.req.query()).key);
    return c.body(null, 204);
  })
  .get("/list", async (c) => {
    const { prefix, ...options } = parseRequestPart(listSchema, c.req.query());
    return c.json(await c.var.job.repo.list(prefix, options));
  });
