import { type Handler, Hono } from "hono";
import * as v from "valibot";
import { type Artifact, artifactNameSchema, mediaTypeSchema, ZIP } from "../../lib/ci/blobs/artifacts.ts";
import { sizeOf } from "../../lib/ci/blobs/blobs.ts";
import { timeSchema } from "../../lib/ci/run.ts";
import { digitsSchema, requestJson } from "../../lib/http-server.ts";
import { countSchema } from "../../lib/objects/segment.ts";
import { cacheKeysSchema, cacheNameSchema } from "./caches.ts";
import type { JobRouteEnv, ServedJob } from "./served-job.ts";

const CACHES = "/github.actions.results.api.v1.CacheService";
const ARTIFACTS = "/github.actions.results.api.v1.ArtifactService";

/** Protobuf's JSON may give a 64-bit number as text, and leaves out a zero. */
const int64 = v.union([digitsSchema, countSchema]);
const size = v.optional(int64, 0);
const timestamp = v.pipe(v.string(), v.transform(Date.parse), timeSchema);
const name = artifactNameSchema;

/** The API of `@actions/cache` 4+ and `@actions/artifact` 2+. The token names the job, so ids in requests are ignored. */
export const twirpRoutes = new Hono<JobRouteEnv>()
  .post(
    `${CACHES}/GetCacheEntryDownloadURL`,
    method(
      { ...cacheNameSchema.entries, restore_keys: v.optional(cacheKeysSchema, []) },
      async ({ key, version, restore_keys }, { caches }) => {
        const found = await caches.find([key, ...restore_keys], version);
        return found ? { ok: true, signed_download_url: found.url, matched_key: found.cache.key } : { ok: false };
      },
    ),
  )
  .post(
    `${CACHES}/CreateCacheEntry`,
    method(cacheNameSchema.entries, async (cache, { caches, transfers }) => ({
      ok: true,
      signed_upload_url: transfers.urlOf((await caches.reserve(cache)).upload),
    })),
  )
  .post(
    `${CACHES}/FinalizeCacheEntryUpload`,
    method({ ...cacheNameSchema.entries, size_bytes: size }, async (cache, { caches }) => {
      const reservation = caches.reservation(cache);
      await caches.save(reservation, cache.size_bytes);
      return { ok: true, entry_id: `${reservation.id}` };
    }),
  )
  .post(
    `${ARTIFACTS}/CreateArtifact`,
    method(
      { name, mime_type: v.optional(mediaTypeSchema, ZIP), expires_at: v.optional(timestamp) },
      async ({ name, mime_type, expires_at }, { artifacts }) => ({
        ok: true,
        signed_upload_url: await artifacts.begin(name, mime_type, expires_at),
      }),
    ),
  )
  .post(
    `${ARTIFACTS}/FinalizeArtifact`,
    method(
      { name, size, hash: v.optional(v.pipe(v.string(), v.regex(/^sha256:[0-9a-f]{64}$/))) },
      async ({ name, size, hash }, { artifacts }) => ({
        ok: true,
        artifact_id: `${(await artifacts.finish(name, size, hash)).id}`,
      }),
    ),
  )
  .post(
    `${ARTIFACTS}/ListArtifacts`,
    method(
      { name_filter: v.optional(v.string()), id_filter: v.optional(int64) },
      async ({ name_filter, id_filter }, { artifacts }) => ({
        artifacts: (await artifacts.list(name_filter)).filter(({ id }) => id === (id_filter ?? id)).map(listed),
      }),
    ),
  )
  .post(
    `${ARTIFACTS}/GetSignedArtifactURL`,
    method({ name }, async ({ name }, { artifacts }) => ({ signed_url: await artifacts.offer(name) })),
  )
  .post(
    `${ARTIFACTS}/DeleteArtifact`,
    method({ name }, async ({ name }, { artifacts }) => ({
      ok: true,
      artifact_id: `${(await artifacts.delete(name)).id}`,
    })),
  );

/** A request's fields may be spelled `restore_keys` or `restoreKeys`. */
function method<Fields extends v.ObjectEntries>(
  fields: Fields,
  answer: (request: v.InferOutput<v.ObjectSchema<Fields, undefined>>, job: ServedJob) => Promise<object>,
): Handler<JobRouteEnv> {
  const schema = v.pipe(v.record(v.string(), v.unknown()), v.transform(withSnakeCase), v.object(fields));
  return async (c) => c.json(await answer(await requestJson(c.env.incoming, schema), c.var.job));
}

function withSnakeCase(message: Record<string, unknown>): unknown {
  const fields = Object.entries(message).filter(([, value]) => value !== null);
  return Object.fromEntries(fields.map(([field, value]) => [field.replace(/[A-Z]/g, "_$&").toLowerCase(), value]));
}

function listed({ id, name, run, job, digest, created, blob }: Artifact): object {
  return {
    workflow_run_backend_id: run,
    workflow_job_run_backend_id: job,
    database_id: `${id}`,
    name,
    size: `${sizeOf(blob)}`,
    created_at: new Date(created).toISOString(),
    digest,
  };
}
