import * as v from "valibot";
import { allSettled } from "../../concurrently.ts";
import { isProfileName } from "../../config/profiles.ts";
import { hasCode, TrunksError } from "../../errors.ts";
import { readEntryHash } from "../../journal/entry.ts";
import { sealJson, unsealJson } from "../../journal/seal.ts";
import { deleteAll, exists, listKeys, readBytes } from "../../store/operations.ts";
import { scope } from "../../store/scope.ts";
import type { Store } from "../../store/store.ts";
import { readMarker } from "../copy-marker.ts";
import { keepReserve } from "../reserve.ts";
import type { Storage } from "../storage.ts";
import { TrunkRepo } from "../trunk.ts";
import { isSameMirror, type MirrorAddress } from "./address.ts";

// A repo's journal lists its mirrors, but a new repo has no journal yet. So the storage records them too.

/** Under a primary's `trunks/`: one record for each mirror, by its name. */
const RECORDS = ".mirrors/";
/** Under a mirror's `trunks/`: an empty key named by the token in its record, which shows that the record is true. */
const TOKENS = ".mirror-of/";

/** Without records, this many repos are asked for their mirrors, from among the first folders. */
const SAMPLED_REPOS = 3;
const SAMPLED_FOLDERS = 32;

const recordSchema = v.object({
  name: v.pipe(v.string(), v.check(isProfileName)),
  address: v.string(),
  /** `null` once the mirror has been removed, so that a machine that still has its profile does not record it again. */
  token: v.nullable(v.pipe(v.string(), v.regex(/^[0-9a-f]{32}$/))),
});
type MirrorRecord = v.InferOutput<typeof recordSchema>;

/** A mirror of a whole storage, and how we know of it. */
export type StorageMirror = MirrorAddress &
  ({ source: "profile" } | { source: "record"; token: string } | { source: "repo"; trunk: TrunkRepo });

/** The mirrors that this machine's profiles name, and then those that the storage itself names. Writes nothing. */
export async function storageMirrors(storage: Storage): Promise<StorageMirror[]> {
  const [own, learned] = await Promise.all([mirrorsNamedByProfiles(storage), mirrorsNamedByStorage(storage)]);
  return distinct([...own, ...learned]);
}

const lookups = new WeakMap<TrunkRepo, Promise<StorageMirror[]>>();

/** As `storageMirrors`, but asks only once for all the steps of a repo's first push. */
export function mirrorsForNewRepo(trunk: TrunkRepo): Promise<StorageMirror[]> {
  const lookup = lookups.get(trunk) ?? storageMirrors(trunk.storage);
  lookups.set(trunk, lookup);
  lookup.catch(() => lookups.delete(trunk));
  return lookup;
}

/**
 * Anyone who can push can name an address in the primary. So before a repo is copied to a place that is no profile of
 * this machine, that place must itself show that it mirrors this storage: it holds the token, or the repo that named it.
 */
export async function requireVerifiedMirror(storage: Storage, mirror: StorageMirror): Promise<void> {
  if (mirror.source === "profile") return;
  const reposStore = await storage.mirrorReposStore(mirror);
  const isVerified =
    mirror.source === "record"
      ? await exists(reposStore, TOKENS + mirror.token)
      : (await readMarker(scope(reposStore, mirror.trunk.folder)))?.trunk === mirror.trunk.state.id ||
        (await holdsFirstEntry(reposStore, mirror.trunk));
  if (isVerified) return;
  const remedy = `To fill it: trunks storage add --name ${mirror.name} --mirror --url <URL>`;
  throw new TrunksError("rejected", `nothing in it shows that it is a mirror of this storage. ${remedy}`);
}

/** Recognises a former primary, which has no copy marker, by its first journal entry. */
async function holdsFirstEntry(reposStore: Store, { folder, store }: TrunkRepo): Promise<boolean> {
  const [theirs, ours] = await Promise.all([readEntryHash(scope(reposStore, folder), 0), readEntryHash(store, 0)]);
  return ours !== undefined && theirs === ours;
}

/**
 * Records the mirrors that this machine's profiles or the storage's repos name. One that was removed is recorded again
 * only if it is in `revive`. Tries all of them, and then throws the first failure.
 */
export async function recordMirrors(storage: Storage, revive: readonly string[] = []): Promise<void> {
  if (!storage.mirrors.canOpen || storage.profile.mirrorOf) return;
  const [own, ofRepos, records] = await Promise.all([
    mirrorsNamedByProfiles(storage),
    mirrorsOfRepos(storage, ""),
    readRecords(storage.reposStore),
  ]);
  const record = async (mirror: StorageMirror): Promise<void> => {
    const known = records.find((other) => isSameMirror(other, mirror));
    const isRevived = revive.includes(mirror.name);
    if (known && !isRevived && (known.token === null || mirror.source !== "profile")) return;
    await requireVerifiedMirror(storage, mirror);
    // The mirror may have been emptied since it was recorded, or have moved.
    const token = known?.token ?? storage.world.id();
    const reposStore = await storage.mirrorReposStore(mirror);
    if (!(await exists(reposStore, TOKENS + token))) await reposStore.write(TOKENS + token, new Uint8Array());
    await keepReserve(reposStore);
    if (!known || isRevived)
      await writeRecord(storage.reposStore, { ...mirror, name: known?.name ?? mirror.name, token });
  };
  await allSettled(distinct([...own, ...ofRepos]).map(record));
}

/** Stops new repos from going to a mirror, and says whether it was recorded. */
export async function recordRemoval({ reposStore }: Storage, name: string, address?: string): Promise<boolean> {
  const records = (await readRecords(reposStore)).filter(
    (record) => record.name === name || record.address === address,
  );
  const unrecorded = records.length === 0 && address !== undefined ? [{ name, address }] : [];
  for (const mirror of [...records, ...unrecorded]) await writeRecord(reposStore, { ...mirror, token: null });
  return records.some(({ token }) => token !== null);
}

/** After a promotion, the other mirrors of the former primary belong to the new one. */
export async function moveRecords(from: Storage, to: Storage, promoted: MirrorAddress): Promise<void> {
  for (const record of await readRecords(from.reposStore)) {
    if (!isSameMirror(record, promoted)) await writeRecord(to.reposStore, record);
  }
  await deleteAll(from.reposStore, RECORDS);
}

async function mirrorsNamedByProfiles({ mirrors }: Storage): Promise<StorageMirror[]> {
  return (await mirrors.configured()).map((mirror) => ({ ...mirror, source: "profile" }));
}

/** With no mirror and no other repo, this costs one request. */
async function mirrorsNamedByStorage(storage: Storage): Promise<StorageMirror[]> {
  // A job can see only its own repo, and a repo outside any storage has no records to read.
  if (storage.mirrors.viaRunner || storage.reposStore === storage.root) return [];
  try {
    const folders = await firstFolders(storage, "");
    const records = folders.includes(RECORDS) ? await readRecords(storage.reposStore) : [];
    // A storage whose mirrors were added by an earlier release has no records yet.
    if (records.length === 0) return await mirrorsOfRepos(storage, "", folders);
    return records.flatMap(({ token, ...mirror }) => (token ? { ...mirror, source: "record", token } : []));
  } catch (error) {
    // Credentials may cover one repo alone.
    if (hasCode(error, "denied")) return [];
    throw error;
  }
}

async function firstFolders({ reposStore }: Storage, prefix: string): Promise<string[]> {
  return (await reposStore.list(prefix, { folders: true, limit: SAMPLED_FOLDERS })).folders;
}

/** The mirrors that the first few repos list. */
async function mirrorsOfRepos(storage: Storage, prefix: string, listed?: string[]): Promise<StorageMirror[]> {
  const folders = (listed ?? (await firstFolders(storage, prefix))).filter(
    (folder) => !folder.endsWith(".ci/") && !folder.startsWith(".", prefix.length),
  );
  const repos = folders.filter((folder) => folder.endsWith(".trunk/")).slice(0, SAMPLED_REPOS);
  if (repos.length === 0) return folders[0] ? mirrorsOfRepos(storage, folders[0]) : [];
  const found = repos.map(async (folder): Promise<StorageMirror[]> => {
    try {
      const trunk = new TrunkRepo(storage, folder.slice(0, -".trunk/".length));
      const { mirrors } = await trunk.refresh();
      if (mirrors.length === 0 || !(await trunk.isPrimary())) return [];
      return mirrors.map(({ name, address }) => ({ name, address, source: "repo", trunk }));
    } catch (error) {
      // What is wrong with another repo must not stop this one.
      if (hasCode(error, "damaged", "unsupported", "invalid", "denied")) return [];
      throw error;
    }
  });
  return (await Promise.all(found)).flat();
}

/** A record that is damaged counts as absent, so it is written again. */
async function readRecords(reposStore: Store): Promise<MirrorRecord[]> {
  const keys: string[] = [];
  for await (const { key } of listKeys(reposStore, RECORDS)) keys.push(key);
  const values = await Promise.all(keys.map((key) => readBytes(reposStore, key, { maxBytes: 64 * 1024 })));
  return values.flatMap((bytes) => {
    const record = v.safeParse(recordSchema, bytes && unsealJson(bytes)?.value);
    return record.success ? record.output : [];
  });
}

function writeRecord(reposStore: Store, { name, address, token }: MirrorRecord): Promise<void> {
  return reposStore.write(RECORDS + name.toLowerCase(), sealJson({ name, address, token }).bytes);
}

function distinct(mirrors: readonly StorageMirror[]): StorageMirror[] {
  return mirrors.filter((mirror, index) => mirrors.findIndex((other) => isSameMirror(other, mirror)) === index);
}
