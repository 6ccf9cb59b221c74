import { messageOf, TrunksError } from "../errors.ts";
import { isFolderScheme, type Location, parseLocation } from "../store/location.ts";
import { PROVIDERS } from "../store/providers.ts";
import { type Env, mergeSettings } from "../store/settings.ts";
import { partsOf, withParts } from "./parts.ts";

/** `variableName("my-store", "secret_key")` is `TRUNKS_STORAGE_MY_STORE_SECRET_KEY`. */
export function variableName(profile: string, key: string): string {
  return `TRUNKS_STORAGE_${profile}_${key}`.toUpperCase().replace(/\W/g, "_");
}

/** The names of the profiles that have a URL in the environment. */
export function namesInEnvironment(env: Env): string[] {
  return Object.keys(env).flatMap((variable) => {
    const name = /^TRUNKS_STORAGE_([A-Z\d][A-Z\d_]*)_URL$/.exec(variable)?.[1];
    return name && env[variable] ? [name.toLowerCase()] : [];
  });
}

export function locationInEnvironment(profile: string, env: Env): Location | undefined {
  const variable = variableName(profile, "url");
  const url = env[variable];
  try {
    return url ? parseLocation(url) : undefined;
  } catch (error) {
    throw new TrunksError("invalid", `${variable}: ${messageOf(error)}`);
  }
}

/** Overrides a saved location with the profile's `TRUNKS_STORAGE_<NAME>_*` variables. */
export function withEnvironment(profile: string, saved: Location, env: Env): Location {
  if (profile === "") return saved;
  const location = locationInEnvironment(profile, env) ?? saved;
  const known = PROVIDERS[location.scheme].settings;
  const lookUp = (keys: readonly string[]): Record<string, string | undefined> =>
    Object.fromEntries(keys.map((key) => [key, env[variableName(profile, key)]]));
  const kept = saved.scheme === location.scheme ? saved.settings : {};
  const settings = mergeSettings(lookUp(known), location.settings, kept);
  // Applying the variables twice must change nothing, and a folder's prefix would be appended twice.
  const parts = partsOf(location.scheme).filter((part) => part !== "prefix" || !isFolderScheme(location.scheme));
  return withParts({ ...location, settings }, lookUp(parts));
}
