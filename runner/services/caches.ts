import * as v from "valibot";
import { sizeOf } from "../../lib/ci/blobs/blobs.ts";
import {
  type Cache,
  type CacheName,
  cacheRecords,
  findCache,
  hasCache,
  MAX_CACHE_BYTES,
  readCache,
  saveCache,
} from "../../lib/ci/blobs/caches.ts";
import { TrunksError } from "../../lib/errors.ts";
import type { JobSession } from "./session.ts";
import type { Transfers } from "./transfers.ts";
import type { Upload } from "./upload.ts";

export const cacheKeySchema = v.pipe(v.string(), v.nonEmpty(), v.maxLength(512));
export const cacheKeysSchema = v.pipe(v.array(cacheKeySchema), v.maxLength(10));
export const cacheNameSchema = v.object({ key: cacheKeySchema, version: cacheKeySchema });

type OwnName = Omit<CacheName, "ref">;

/** A cache that the job has begun to save. */
export interface Reservation extends CacheName {
  /** From 1, within the job. */
  id: number;
  upload: Upload;
}

/** The caches as one job sees them. It saves only to its own ref, so a branch cannot poison the default branch's. */
export class JobCaches {
  readonly #session: JobSession;
  readonly #transfers: Transfers;
  readonly #reservations: Reservation[] = [];

  constructor(session: JobSession, transfers: Transfers) {
    this.#session = session;
    this.#transfers = transfers;
  }

  /** The best match, and the URL to download it from. */
  async find(keys: readonly string[], version: string): Promise<{ cache: Cache; url: string } | undefined> {
    const { ci, cacheRefs } = this.#session;
    const cache = await findCache(ci, { refs: cacheRefs, keys, version });
    if (!cache) return undefined;
    const file = { id: cache.blob.id, name: "cache", type: "application/octet-stream", size: sizeOf(cache.blob) };
    return { cache, url: this.#transfers.offer({ ...file, read: (range) => readCache(ci, cache, range) }) };
  }

  /** Takes no lock, since a dead job would never release it. If several jobs save one key, the first to finish wins. */
  async reserve({ key, version }: OwnName): Promise<Reservation> {
    const { ci, grant } = this.#session;
    const name = { ref: grant.ref, key, version };
    if (await hasCache(ci, name)) {
      throw new TrunksError("already_exists", `${grant.ref} already has a cache with the key ${key}.`);
    }
    const upload = this.#transfers.begin(cacheRecords(ci).store, MAX_CACHE_BYTES);
    const reservation = { ...name, id: this.#reservations.length + 1, upload };
    this.#reservations.push(reservation);
    return reservation;
  }

  reservation(which: OwnName | number): Reservation {
    const found =
      typeof which === "number"
        ? this.#reservations[which - 1]
        : this.#reservations.findLast(({ key, version }) => key === which.key && version === which.version);
    if (!found) throw new TrunksError("not_found", "this job has not reserved that cache.");
    return found;
  }

  /** Losing the race to another job is not an error, since the cache then exists. */
  async save({ ref, key, version, upload }: Reservation, size: number): Promise<void> {
    const { ci, storage } = this.#session;
    const blob = await upload.seal(size);
    if (!(await saveCache(ci, { ref, key, version, created: storage.world.now(), blob }))) await upload.discard();
  }
}
