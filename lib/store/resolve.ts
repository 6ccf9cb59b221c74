import { TrunksError } from "../errors.ts";
import type { Location } from "./location.ts";
import { PROVIDERS } from "./providers.ts";
import {
  type Env,
  mergeSettings,
  type SettingName,
  type StoreSettings,
  settingEntries,
  settingsOfKind,
} from "./settings.ts";

const SWITCH: [RegExp, string] = [/^(true|false|1|0)$/, "true or false"];

/** A region or an account becomes part of a host name, so it must not be able to name another host. */
const SHAPES: { [Name in SettingName]?: [RegExp, string] } = {
  endpoint: [/^https?:\/\/[^\s@?#/][^\s@?#]*$/, "a URL like https://storage.example.com, with no login or query"],
  region: [/^[\w-]+$/, "a name like us-east-1"],
  account_id: [/^\w+(\.(eu|fedramp))?$/, "the account's id, in letters and digits"],
  schema: [/^[a-z_][a-z\d_]{0,62}$/, "a name in lower-case letters, digits and _"],
  sslmode: [
    /^(disable|allow|prefer|require|verify-ca|verify-full)$/,
    "disable, prefer, require, verify-ca or verify-full",
  ],
  timeout: [/^(?=.*[1-9])\d{1,5}(\.\d+)?$/, "a number of seconds above 0"],
  retries: [/^\d{1,3}$/, "a whole number"],
  path_style: SWITCH,
  single_writer: SWITCH,
};

/** Settings that select credentials without being secret themselves. */
const IDENTITY: readonly SettingName[] = ["profile", "key_file", "ssh_key"];

export function hasOwnCredentials(settings: StoreSettings): boolean {
  const { session_token, passphrase, ...secrets } = settingsOfKind(settings, "secret");
  return Object.keys(secrets).length > 0 || IDENTITY.some((name) => settings[name]);
}

/**
 * Fills in from the provider's own variables, and checks the result. Credentials come whole from one source: a session
 * token left in the shell must not be joined to a profile's keys.
 */
export function withDefaults(location: Location, env: Env): Location {
  const given = location.settings;
  const defaults = PROVIDERS[location.scheme].defaults?.(env) ?? {};
  const lacksSecretKey = given.access_key !== undefined && given.secret_key === undefined;
  const usable = hasOwnCredentials(given)
    ? { ...settingsOfKind(defaults, "place", "local"), key_file: undefined }
    : defaults;
  const settings = mergeSettings(given, usable, lacksSecretKey ? { secret_key: defaults.secret_key } : {});
  if (settings.endpoint) settings.endpoint = settings.endpoint.replace(/\/+$/, "");
  checkSettings(settings);
  return { ...location, settings };
}

export function checkSettings(settings: StoreSettings): void {
  for (const [name, value] of settingEntries(settings)) {
    const [shape, wanted] = SHAPES[name] ?? [];
    if (shape && !(shape.test(value) && (name !== "endpoint" || URL.canParse(value)))) {
      throw new TrunksError("invalid", `the setting ${name} must be ${wanted}.`);
    }
  }
}
