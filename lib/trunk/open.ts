import { parseRemote, type RemoteAddress } from "../config/address.ts";
import { openProfile, type Profile, resolveProfile } from "../config/profiles.ts";
import { readEntryHash } from "../journal/entry.ts";
import { extendUrl, formatLocation, isUrl, parseLocation } from "../store/location.ts";
import { scope } from "../store/scope.ts";
import { mirrorsLeftBehind, mirrorsRelayedByRunner, mirrorsThroughProfiles } from "./mirrors/access.ts";
import { Storage, type StorageParts } from "./storage.ts";
import type { Trunk } from "./trunk.ts";

/** Opens a profile by its name, a storage URL, or with neither the default profile. Close it when done. */
export async function openStorage(nameOrUrl?: string): Promise<Storage> {
  return new Storage(await partsOf(await resolveProfile(nameOrUrl)));
}

/** Opens the repo that a Git remote URL names. Close `trunk.storage` when done. */
export async function openRemote(url: string): Promise<Trunk> {
  const { storage, repo, folder } = remoteAddress(url);
  const parts = await partsOf(await resolveProfile(storage));
  // A trunk that stands alone has no root: what was opened is the folder around it.
  return new Storage(folder ? { ...parts, shelf: parts.root } : parts).trunk(repo, folder);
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
export async function openSibling(url: string, storage: Storage): Promise<Trunk | undefined> {
  const sibling = siblingUrl(url);
  if (!sibling) return undefined;
  const folder = scope(storage.root, parseRemote(sibling).folder ?? "");
  // Credentials may cover only the storage's own keys, so a failure to look means that there is no such repo.
  if ((await readEntryHash(folder, 0).catch(() => undefined)) === undefined) return undefined;
  const { keys } = await storage.shelf.list("", { limit: 1 });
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

async function partsOf(profile: Profile): Promise<StorageParts> {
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
