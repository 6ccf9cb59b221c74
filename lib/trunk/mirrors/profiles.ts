import { mapConcurrently } from "../../concurrently.ts";
import { probeProfile, requireSuitableStorage } from "../../config/add.ts";
import {
  findProfile,
  listProfiles,
  type Profile,
  publicAddress,
  removeProfile,
  resolveProfile,
  saveProfile,
} from "../../config/profiles.ts";
import { hasCode, messageOf, TrunksError } from "../../errors.ts";
import { openStorage, usingStorage } from "../open.ts";
import type { Storage } from "../storage.ts";
import { TrunkRepo } from "../trunk.ts";
import { type MirrorHealth, mirrorHealth } from "./health.ts";
import { type FormerPrimary, promoteMirror } from "./promote.ts";
import { moveRecords, recordMirrors, recordRemoval, storageMirrors } from "./records.ts";
import { forEachRepo, type RepoOutcome, removeMirror, syncMirrors } from "./sync.ts";

/** Brings the mirrors of every repo, or of one, up to date. */
export async function syncStorage(
  name: string | undefined,
  { repo, revive, warn }: { repo?: string; revive?: string[]; warn?(message: string): void } = {},
): Promise<RepoOutcome[]> {
  const profile = await resolveProfile(name);
  if (!profile.name) throw new TrunksError("usage", "mirrors belong to a storage profile. Give its name, not a URL.");
  return usingStorage(await openStorage(profile.mirrorOf ?? profile.name), async (storage) => {
    // Record the mirrors before listing the repos. A repo created meanwhile is then either listed or sees the record.
    const failure = await recordMirrors(storage, revive).then(() => undefined, messageOf);
    const add = await storageMirrors(storage);
    const outcomes = await forEachRepo(storage, repo ? [repo] : await storage.storedRepos(), async (trunk) => {
      for (const warning of await syncMirrors(trunk, { add, revive })) warn?.(`${trunk.name}: ${warning}`);
    });
    if (failure && !outcomes.some(({ error }) => error)) warn?.(`new repos may not be mirrored: ${failure}`);
    return outcomes;
  });
}

/** The health of each mirror. With `probe`, it also tries a write to those that have a profile on this machine. */
export async function examineMirrors(name: string | undefined, { probe = false } = {}): Promise<MirrorHealth[]> {
  const profile = await resolveProfile(name);
  const all = await usingStorage(await openStorage(profile.mirrorOf ?? profile.name), mirrorHealth);
  return mapConcurrently(all, 4, async (health) => {
    const own = probe && !health.error ? await findProfile(health.name) : undefined;
    if (!own?.mirrorOf || own.readOnly) return health;
    return { ...health, error: await probeProfile(own).then(() => null, messageOf) };
  });
}

/** Takes a mirror out of `primary`. Gives the outcome for the repos that had it, and whether the storage had its record. */
export async function detachMirror(
  primary: string | undefined,
  name: string,
  address?: string,
): Promise<{ repos: RepoOutcome[]; wasRecorded: boolean }> {
  return usingStorage(await openStorage(primary), async (storage) => {
    const wasRecorded = await recordRemoval(storage, name, address);
    const had = new Set<string>();
    const outcomes = await forEachRepo(
      storage,
      await storage.storedRepos(),
      async (trunk) => (await removeMirror(trunk, name, address)) && had.add(trunk.name),
    );
    return { repos: outcomes.filter(({ repo, error }) => error || had.has(repo)), wasRecorded };
  });
}

export interface Promotion {
  repos: RepoOutcome[];
  /** The former primary, if this machine had a profile for it. `unreachable` says why it was dropped. */
  former: { name: string; unreachable: string | null } | null;
}

/** Makes a mirror the primary of all its repos and, if that worked for every one, of this machine's profiles. */
export async function promoteStorage(name: string): Promise<Promotion> {
  const profile = await resolveProfile(name);
  if (!profile.name) throw new TrunksError("usage", "give the name of a storage profile, not a URL.");
  const promoted = { ...profile, mirrorOf: undefined, readOnly: false };
  requireSuitableStorage(promoted, await probeProfile(promoted));
  const old = profile.mirrorOf ? await findProfile(profile.mirrorOf) : undefined;
  const { storage: from, repos: formerRepos = [], unreachable = null } = old ? await probeOldPrimary(old) : {};
  const former = old ? { name: old.name, unreachable } : null;

  const own = { name: profile.name, address: publicAddress(profile) };
  const repos = await usingStorage(await openStorage(name), async (storage) => {
    const names = [...new Set([...formerRepos, ...(await storage.storedRepos())])].sort();
    const abandoned = unreachable !== null;
    const formerCopyOf = (repo: string): FormerPrimary | undefined =>
      old && from && { name: old.name, address: publicAddress(old), trunk: new TrunkRepo(from, repo), abandoned };
    const outcomes = await forEachRepo(storage, names, (trunk) => promoteMirror(trunk, own, formerCopyOf(trunk.name)));
    if (from && !unreachable && !outcomes.some(({ error }) => error)) await moveRecords(from, storage, own);
    return outcomes;
  }).finally(() => from?.close());
  if (repos.some(({ error }) => error)) return { repos, former };

  for (const other of await listProfiles()) {
    if (other.name === old?.name && unreachable) await removeProfile(other.name);
    else if (other.name === profile.name) await saveProfile(promoted);
    else if (profile.mirrorOf && [other.name, other.mirrorOf].includes(profile.mirrorOf)) {
      await saveProfile({ ...other, mirrorOf: profile.name });
    }
  }
  return { repos: await syncStorage(name), former };
}

/** Tries the old primary. One that can only be read, such as a full disk, is copied from and then dropped. */
async function probeOldPrimary(
  profile: Profile,
): Promise<{ storage?: Storage; repos?: string[]; unreachable?: string }> {
  let storage: Storage | undefined;
  let repos: string[] | undefined;
  try {
    storage = await openStorage(profile.name);
    repos = await storage.storedRepos();
    await probeProfile(profile);
    return { storage, repos };
  } catch (error) {
    const isGone = hasCode(error, "unavailable", "not_found", "denied", "storage_failed");
    if (isGone && repos) return { storage, repos, unreachable: messageOf(error) };
    await storage?.close();
    if (!isGone) throw error;
    return { unreachable: messageOf(error) };
  }
}
