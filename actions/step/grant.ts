import { readFileSync } from "node:fs";
import { basename, delimiter, dirname, join } from "node:path";
import * as v from "valibot";
import { parseRemote } from "../../lib/config/address.ts";
import type { Profile } from "../../lib/config/profiles.ts";
import { formatLocation, isUrl, parseLocation } from "../../lib/store/location.ts";
import { type Env, mergeSettings, type StoreSettings, settingsOfKind } from "../../lib/store/settings.ts";
import { remoteAddress, siblingUrl } from "../../lib/trunk/index.ts";

/** Starts the name of a step's folder. The folder holds `bin/`, which goes on PATH, and perhaps a grant. */
export const STEP_FOLDER_PREFIX = "trunks-step-";
export const GRANT_FILE = "grant.json";

const grantSchema = v.object({
  /** A profile's name, or a storage URL without credentials. */
  storage: v.string(),
  /** The credentials that were removed from the URL. */
  credentials: v.record(v.string(), v.string()),
  variables: v.record(v.string(), v.string()),
});

/** The credentials and variables with which a step reached a storage, saved for the remote helper in later steps. */
export type Grant = v.InferOutput<typeof grantSchema>;

/** The variables that backends read. The matched prefix names a family: the variables of one provider or profile. */
const FAMILY =
  /^(AWS_|R2_|B2_|TIGRIS_|WASABI_|SPACES_|MINIO_ROOT_|AZURE_(?=STORAGE|CLIENT|TENANT|FEDERATED|AUTHORITY)|GOOGLE_(?=APPLICATION_CREDENTIALS|CLOUD_PROJECT)|STORAGE_EMULATOR_HOST$|SSH_AUTH_SOCK$|PG(?=[A-Z]+$)|TRUNKS_STORAGE_[A-Z\d]+_)/;
const SECRET = /(SECRET|PASSWORD|PASSPHRASE|TOKEN|(ACCESS|SECRET|ACCOUNT|PRIVATE|APPLICATION|STORAGE)_KEY|_STRING)$/;
const IDENTITY = /KEY|SECRET|PASS|TOKEN|PROFILE|CREDENTIALS|ROLE|USER|CLIENT|_STRING/;

function storageVariables(env: Env): [string, string][] {
  return Object.entries(env).flatMap(([name, value]) => (value && FAMILY.test(name) ? [[name, value]] : []));
}

export function secretVariables(env: Env): string[] {
  return storageVariables(env).flatMap(([name, value]) => (SECRET.test(name) ? [value] : []));
}

export function grantFor(remote: string, profile: Profile, env: Env = process.env): Grant {
  const credentials = profile.name ? {} : (mergeSettings(profile.credentials) as Record<string, string>);
  return { storage: remoteAddress(remote).storage, credentials, variables: Object.fromEntries(storageVariables(env)) };
}

/** Adds the variables of earlier steps' grants to this process, and returns the remote with the granted credentials. */
export function applyGrants(remote: string): string {
  const grants = grantsOnPath(remote);
  for (const grant of grants) Object.assign(process.env, missingVariables(grant, process.env));
  return grants.reduce(withCredentials, remote);
}

/** Newest first. */
function grantsOnPath(remote: string): Grant[] {
  const folders = (process.env.PATH ?? "").split(delimiter).map(dirname);
  const storages = [remote, siblingUrl(remote) ?? remote].map((url) => remoteAddress(url).storage);
  return folders
    .filter((folder) => basename(folder).startsWith(STEP_FOLDER_PREFIX))
    .flatMap((folder) => readGrant(join(folder, GRANT_FILE)) ?? [])
    .filter((grant) => storages.includes(grant.storage));
}

function readGrant(file: string): Grant | undefined {
  try {
    return v.parse(grantSchema, JSON.parse(readFileSync(file, "utf8")));
  } catch {
    // The step saved no grant, or its post step has deleted it.
    return undefined;
  }
}

/**
 * The variables of a grant to add to a later step's environment. The step's own variables win. Credentials are never
 * mixed: if the step sets any credential for a provider, it gets none of the earlier ones for that provider.
 */
export function missingVariables({ variables }: Grant, env: Env): Record<string, string> {
  const familyOf = (name: string): string | undefined => FAMILY.exec(name)?.[0];
  const identified = new Set(storageVariables(env).flatMap(([name]) => (IDENTITY.test(name) ? familyOf(name) : [])));
  const isMissing = (name: string): boolean => !env[name] && !(IDENTITY.test(name) && identified.has(familyOf(name)));
  return Object.fromEntries(Object.entries(variables).filter(([name]) => isMissing(name)));
}

/** Credentials that the remote already holds stay as they are. */
export function withCredentials(remote: string, { credentials }: Grant): string {
  const holdsSome = (settings: StoreSettings): boolean => Object.keys(settingsOfKind(settings, "secret")).length > 0;
  return withSettings(remote, (settings) => (holdsSome(settings) ? settings : { ...settings, ...credentials }));
}

export function withoutCredentials(remote: string): string {
  return withSettings(remote, (settings) => settingsOfKind(settings, "place", "local"));
}

function withSettings(remote: string, change: (settings: StoreSettings) => StoreSettings): string {
  if (!isUrl(parseRemote(remote).storage)) return remote;
  const location = parseLocation(remote.replace(/^trunks(::|\+)/i, ""));
  return `trunks+${formatLocation({ ...location, settings: change(location.settings) })}`;
}
