import { parseRemote, type RemoteAddress } from "../config/address.ts";
import { openProfile, type Profile, resolveProfile } from "../config/profiles.ts";
import { readEntryHash } from "../journal/entry.ts";
import { extendUrl, formatLocation, isUrl, parseLocation } from "../store/location.ts";
import { scope } from "../store/scope.ts";
import type { Store } from "../store/store.ts";
import { mirrorsLeftBehind, mirrorsRelayedByRunner, mirrorsThroughProfiles } from "./mirrors/access.ts";
import { Storage, type StorageOptions } from "./storage.ts";
import { TrunkRepo } from "./trunk.ts";

/**
 * Opens the repo `name` in any store, which is taken as the root of a storage. It needs no profile and makes no request,
 * and the repo need not exist. The disk cache is keyed by the store's URL, so it is used only if `cached` is set.
 */
export function openRepo(root: Store, name: string, options: Omit<StorageOptions, "root"> = {}): TrunkRepo {
  return new TrunkRepo(new Storage({ cached: false, ...options, root }), name);
}

/** Opens a profile by its name, a storage URL, or with neither the default profile. Close it when done. */
export async function openStorage(nameOrUrl?: string): Promise<Storage> {
  return new Storage(await connectProfile(await resolveProfile(nameOrUrl)));
}

/** Opens the repo that a Git remote URL names. Close `trunk.storage` when done. */
export async function openRemote(url: string): Promise<TrunkRepo> {
  const { storage, repo, folder } = remoteAddress(url);
  const options = await connectProfile(await resolveProfile(storage));
  if (!folder) return openRepo(options.root, repo, { ...options, cached: true });
  // A URL that ends in `.trunk` names a repo outside any storage. What was opened is the folder around that repo.
  return new TrunkRepo(new Storage({ ...options, reposStore: options.root }), repo, { folder });
}

/**
 * Git resolves the submodule `../lib` of `…/team/app.trunk` to `…/team/lib`, which reads as the repo `lib` of a storage
 * at `…/team`. This gives the URL that was meant, `…/team/lib.trunk`, for any inline URL that does not end in `.trunk`.
 */
export function siblingUrl(url: string): string | undefined {
  const { storage, repo, folder } = parseRemote(url);
  return isUrl(storage) && !folder ? `trunks+${extendUrl(storage, `${repo.toLowerCase()}.trunk`)}` : undefined;
}

/** Opens the repo at `siblingUrl`, if it exists and `storage`, which the URL names as it stands, holds nothing. */
export async function openSibling(url: string, storage: Storage): Promise<TrunkRepo | undefined> {
  const sibling = siblingUrl(url);
  if (!sibling) return undefined;
  const folder = scope(storage.root, parseRemote(sibling).folder ?? "");
  // Credentials may cover only the storage's own keys, so a failure to look means that there is no such repo.
  if ((await readEntryHash(folder, 0).catch(() => undefined)) === undefined) return undefined;
  const { keys } = await storage.reposStore.list("", { limit: 1 });
  return keys.length === 0 ? openRemote(sibling) : undefined;
}

/** Runs `work` on an open storage and closes it, whatever happens. */
export async function usingStorage<Result>(
  storage: Storage,
  work: (storage: Storage) => Promise<Result>,
): Promise<Result> {
  try {
    return await work(storage);
  } finally {
    await storage.close();
  }
}

async function connectProfile(profile: Profile): Promise<StorageOptions> {
  const root = await openProfile(profile);
  if (root.url.startsWith("job:")) return { profile, root, mirrors: mirrorsRelayedByRunner };
  return { profile, root, mirrors: profile.name ? mirrorsThroughProfiles(profile) : mirrorsLeftBehind };
}

/** Reads `<root>/trunks/team/app.trunk` as the repo `team/app` of that root, so that its runners hear of pushes. */
export function remoteAddress(url: string): RemoteAddress {
  const address = parseRemote(url);
  if (!address.folder) return address;
  const location = parseLocation(address.storage);
  const path = `${location.path}/${address.folder}`;
  const [, root = "", repo] = /^(?:(.*)\/)?trunks\/([a-z\d_.][a-z\d_./-]*)\.trunk$/.exec(path) ?? [];
  return repo ? { storage: formatLocation({ ...location, path: root }), repo } : address;
}
