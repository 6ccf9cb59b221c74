import { rm } from "node:fs/promises";
import { systemCode, TrunksError } from "../errors.ts";
import { formatLocation, isUrl, type Location, maskUrl, parseLocation, publicUrl } from "../store/location.ts";
import { openLocation } from "../store/open.ts";
import { PROVIDERS } from "../store/providers.ts";
import { checkSettings, hasOwnCredentials, withDefaults } from "../store/resolve.ts";
import {
  type Env,
  isOn,
  mergeSettings,
  type StoreSettings,
  secretSettingValues,
  settingsOfKind,
} from "../store/settings.ts";
import type { Store } from "../store/store.ts";
import { locationInEnvironment, namesInEnvironment, variableName, withEnvironment } from "./environment.ts";
import { profilePath, readProfileFile, savedNames, writeProfileFile } from "./profile-files.ts";

/** A storage root, and how this machine reaches it. */
export interface Profile {
  /** In lower case. Empty for a storage that was given by its URL. */
  name: string;
  /** Without credentials, but with every other setting. */
  url: string;
  /** The name of the primary that this is a mirror of. */
  mirrorOf?: string;
  /** The user has promised that only one machine writes at a time, so the store need not have create-if-absent. */
  singleWriter: boolean;
  /** Whether `trunks storage add` has probed this exact location. */
  probed: boolean;
  /** The storage refused writes when it was added, so its create-if-absent is untested. */
  readOnly?: boolean;
  /** The credentials from the profile's file or URL, without those in the environment. Never print these. */
  credentials: StoreSettings;
}

export function isProfileName(name: string): boolean {
  return /^[a-z\d][\w.-]{0,63}$/i.test(name);
}

export function checkProfileName(name: string): void {
  if (isProfileName(name)) return;
  const rule = 'Use up to 64 letters, digits, ".", "_" and "-", beginning with a letter or digit.';
  const hint = /^[./~]/.test(name) ? " A folder is given by its URL, as in local:///srv/code" : "";
  throw new TrunksError("invalid", `"${maskUrl(name)}" cannot be the name of a storage. ${rule}${hint}`);
}

/** Checks the form of what `--storage` takes: a profile's name or a storage URL. */
export function checkStorage(storage: string): void {
  if (isUrl(storage)) checkSettings(parseLocation(storage).settings);
  else checkProfileName(storage);
}

export function profileFromUrl(url: string): Profile {
  return profileAt("", parseLocation(url));
}

export function profileAt(name: string, location: Location): Profile {
  return {
    name: name.toLowerCase(),
    url: formatLocation({ ...location, settings: settingsOfKind(location.settings, "place", "local") }),
    singleWriter: isOn(location.settings.single_writer),
    probed: false,
    credentials: settingsOfKind(location.settings, "secret"),
  };
}

export async function findProfile(givenName: string, env: Env = process.env): Promise<Profile | undefined> {
  if (!isProfileName(givenName)) return undefined;
  const name = givenName.toLowerCase();
  const file = await readProfileFile(name, env);
  const saved = file && parseLocation(file.url);
  const base = saved ?? locationInEnvironment(name, env);
  if (!base) return undefined;
  const location = withEnvironment(name, base, env);
  const mirrorOf = env[variableName(name, "mirror_of")]?.toLowerCase() || file?.mirror_of;
  return {
    ...profileAt(name, location),
    ...(mirrorOf && { mirrorOf }),
    singleWriter: location.settings.single_writer ? isOn(location.settings.single_writer) : !!file?.single_writer,
    ...(file?.read_only && { readOnly: true }),
    probed: saved !== undefined && publicUrl(saved) === publicUrl(location),
    credentials:
      saved?.scheme === location.scheme
        ? settingsOfKind(mergeSettings(file?.credentials ?? {}, saved.settings), "secret")
        : {},
  };
}

/** Lists the saved profiles and those that the environment defines, sorted by name. */
export async function listProfiles(env: Env = process.env): Promise<Profile[]> {
  const saved = await savedNames(env);
  const taken = new Set(saved.map((name) => variableName(name, "url")));
  const names = [...saved, ...namesInEnvironment(env).filter((name) => !taken.has(variableName(name, "url")))];
  const profiles = await Promise.all(names.sort().map((name) => findProfile(name, env)));
  return profiles.filter((profile) => profile !== undefined);
}

export async function saveProfile(profile: Profile, env: Env = process.env): Promise<void> {
  const { name, url, mirrorOf, singleWriter, readOnly, credentials } = profile;
  checkProfileName(name);
  const flags = { single_writer: singleWriter, read_only: readOnly || undefined };
  const file = { url, mirror_of: mirrorOf, ...flags, credentials: mergeSettings(credentials) };
  await writeProfileFile(name.toLowerCase(), file, env);
}

/** Returns whether there was a saved profile to remove. The data in the storage is left alone. */
export async function removeProfile(name: string, env: Env = process.env): Promise<boolean> {
  checkProfileName(name);
  try {
    await rm(profilePath(name.toLowerCase(), env));
    return true;
  } catch (error) {
    if (systemCode(error) === "ENOENT") return false;
    throw error;
  }
}

/** `TRUNKS_STORAGE` if it is set, else the only primary, else the one called "primary". */
export async function defaultProfile(env: Env = process.env): Promise<Profile> {
  if (env.TRUNKS_STORAGE) return resolveProfile(env.TRUNKS_STORAGE, env);
  const primaries = (await listProfiles(env)).filter(({ mirrorOf }) => !mirrorOf);
  const chosen = primaries.length === 1 ? primaries[0] : primaries.find(({ name }) => name === "primary");
  if (chosen) return chosen;
  if (primaries.length === 0) {
    throw new TrunksError("not_found", "no storage is set up. Add one: trunks storage add primary --url s3://bucket");
  }
  const names = primaries.map(({ name }) => name).join(", ");
  throw new TrunksError("usage", `there are several storages (${names}). Choose one with --storage or TRUNKS_STORAGE.`);
}

/** What `--storage` means: a profile's name, a storage URL, or the default if it was left out. */
export async function resolveProfile(storage: string | undefined, env: Env = process.env): Promise<Profile> {
  if (!storage) return defaultProfile(env);
  if (isUrl(storage)) return profileFromUrl(storage);
  checkProfileName(storage);
  const profile = await findProfile(storage, env);
  if (profile) return profile;
  const remedy = `Run "trunks storage add ${storage} --url URL", or set ${variableName(storage, "url")}.`;
  throw new TrunksError("not_found", `there is no storage "${storage}" on this machine. ${remedy}`);
}

/** The profile's location, overridden by its own variables but without the provider's defaults. */
export function locationOf(profile: Profile, env: Env = process.env): Location {
  const saved = parseLocation(profile.url);
  const settings = mergeSettings(profile.credentials, saved.settings);
  const location = withEnvironment(profile.name, { ...saved, settings }, env);
  return { ...location, settings: { ...location.settings, single_writer: profile.singleWriter ? "true" : undefined } };
}

/** Opens the storage root. */
export async function openProfile(profile: Profile, env: Env = process.env): Promise<Store> {
  return openLocation(locationOf(profile, env), { env, established: profile.probed });
}

/** The URL with its endpoint and region but no machine-local settings. A trunk records this for each mirror. */
export function publicAddress(profile: Profile, env: Env = process.env): string {
  return publicUrl(withDefaults(locationOf(profile, env), env));
}

/** Every text that would give the profile's credentials away. */
export function secretsOf(profile: Profile, env: Env = process.env): string[] {
  return secretSettingValues(withDefaults(locationOf(profile, env), env).settings);
}

/**
 * Opens a storage whose name and address were read from a trunk, where anyone who can push may have put them. A
 * matching local profile is preferred. Otherwise the address is untrusted: settings that name local files are dropped,
 * and a custom server gets only the credentials that were set for this storage's name.
 */
export async function openRecordedStorage(name: string, address: string, env: Env = process.env): Promise<Store> {
  const parsed = parseLocation(address);
  const recorded = { ...parsed, settings: settingsOfKind(parsed.settings, "place") };
  const own =
    (await findProfile(name, env)) ??
    (await listProfiles(env)).find((profile) => publicAddress(profile, env) === publicUrl(recorded));
  if (own) return openProfile(own, env);

  checkProfileName(name);
  const location = withEnvironment(name, recorded, env);
  const defaultCredentials = !isCustomServer(location, env);
  if (!defaultCredentials && !hasOwnCredentials(location.settings)) {
    const url = publicUrl(recorded);
    throw new TrunksError(
      "denied",
      `the storage "${name}" (${url}) is known only from the trunk, so it gets none of this machine's credentials. ` +
        `If you trust it, run: trunks storage add ${name} --mirror --url '${url.replaceAll("'", "%27")}'`,
    );
  }
  return openLocation(location, { env, defaultCredentials, established: true });
}

/** Whether the server is neither the provider's own nor the one that this machine's variables point at. */
function isCustomServer({ scheme, settings: { endpoint } }: Location, env: Env): boolean {
  const { names, defaults } = PROVIDERS[scheme];
  return names[0] === "host" || (!!endpoint && endpoint !== defaults?.(env).endpoint?.replace(/\/+$/, ""));
}
