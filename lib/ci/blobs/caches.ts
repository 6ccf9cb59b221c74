import * as v from "valibot";
import { hasCode } from "../../errors.ts";
import { scope } from "../../store/scope.ts";
import type { ByteRange, ByteStream, Store } from "../../store/store.ts";
import { timeSchema } from "../run.ts";
import { DAY } from "../state.ts";
import { blobSchema, readBlob, sizeOf } from "./blobs.ts";
import { BlobRecords, type Freed, hashOf } from "./records.ts";

/** For one cache, and by default for all of a repo's. */
export const MAX_CACHE_BYTES = 10 * 1024 ** 3;

/** A cache that nobody restores is deleted after this many days, if the retention is no shorter. */
export const UNUSED_DAYS = 7;

/** This many bytes of a cache's key appear, in hex, in its record's name, so that a listing can be searched by prefix. */
const KEY_PREFIX_BYTES = 64;

/** Stores tell time in seconds, so the newest is picked from among the last few by the records' own times. */
const CANDIDATES_AT_ONCE = 8;

const cacheSchema = v.object({
  ref: v.string(),
  key: v.string(),
  /** The client's hash of the paths and the compression. */
  version: v.string(),
  created: timeSchema,
  blob: blobSchema,
});

export type Cache = v.InferOutput<typeof cacheSchema>;
export type CacheName = Pick<Cache, "ref" | "key" | "version">;

export interface CacheQuery {
  /** In the order of search. */
  refs: readonly string[];
  /** The key, then the restore keys. */
  keys: readonly string[];
  version: string;
}

export function cacheRecords(ci: Store): BlobRecords<Cache> {
  return new BlobRecords(scope(ci, "caches"), cacheSchema);
}

export async function hasCache(ci: Store, name: CacheName): Promise<boolean> {
  return (await cacheRecords(ci).read(nameOf(name))) !== undefined;
}

/** A cache never changes: false if another has this one's name. */
export async function saveCache(ci: Store, cache: Cache): Promise<boolean> {
  return (await cacheRecords(ci).add(nameOf(cache), cache)).blob.id === cache.blob.id;
}

/** In each ref, for each key: the cache with that very key, else the newest whose key begins with it. */
export async function findCache(ci: Store, { refs, keys, version }: CacheQuery): Promise<Cache | undefined> {
  const records = cacheRecords(ci);
  for (const ref of refs) {
    let names: string[] | undefined;
    for (const key of keys) {
      const name = nameOf({ ref, key, version });
      const exact = names && !names.includes(name) ? undefined : await records.read(name);
      if (exact) return exact;
      names ??= (await records.list(folderOf(ref, version)))
        .sort((left, right) => right.modified.getTime() - left.modified.getTime())
        .map((listed) => listed.key);
      const newest = await newestWithPrefix(records, names, { ref, key, version });
      if (newest) return newest;
    }
  }
  return undefined;
}

/** Counts as a use. A cache that proves damaged is deleted, so that the next job saves it again. */
export async function* readCache(ci: Store, cache: Cache, range?: ByteRange): ByteStream {
  const records = cacheRecords(ci);
  const touching = records.touch(cache.blob).catch(() => {});
  try {
    yield* readBlob(records.store, cache.blob, range);
  } catch (error) {
    await touching;
    if (hasCode(error, "damaged")) {
      const found = await records.readAll([nameOf(cache)]);
      await records.remove(found.filter(({ record }) => record.blob.id === cache.blob.id));
    }
    throw error;
  } finally {
    await touching;
  }
}

export interface CacheRetention {
  now: number;
  /** Default 7. */
  unusedDays?: number;
  /** Default 10 GiB. */
  maxBytes?: number;
}

/** Deletes the caches that have not been used lately, and then the least recently used until the rest fit. */
export function pruneCaches(ci: Store, retention: CacheRetention): Promise<Freed> {
  const { now, unusedDays = UNUSED_DAYS, maxBytes = MAX_CACHE_BYTES } = retention;
  return cacheRecords(ci).prune(now, (all) => {
    let bytes = 0;
    return all
      .sort((left, right) => right.used - left.used)
      .filter(({ record, used }) => {
        bytes += sizeOf(record.blob);
        return bytes > maxBytes || now - used >= unusedDays * DAY;
      });
  });
}

async function newestWithPrefix(
  records: BlobRecords<Cache>,
  newestFirst: readonly string[],
  { ref, key, version }: CacheName,
): Promise<Cache | undefined> {
  const prefix = folderOf(ref, version) + hexPrefix(key);
  const candidates = newestFirst.filter((name) => name.startsWith(prefix));
  while (candidates.length > 0) {
    const [newest] = (await records.readAll(candidates.splice(0, CANDIDATES_AT_ONCE)))
      .map(({ record }) => record)
      .filter((cache) => cache.key.startsWith(key))
      .sort((left, right) => right.created - left.created);
    if (newest) return newest;
  }
  return undefined;
}

function nameOf({ ref, key, version }: CacheName): string {
  return `${folderOf(ref, version)}${hexPrefix(key)}-${hashOf(key)}`;
}

function folderOf(ref: string, version: string): string {
  return `${hashOf(`${ref} ${version}`)}/`;
}

function hexPrefix(key: string): string {
  return Buffer.from(key).toString("hex", 0, KEY_PREFIX_BYTES);
}
