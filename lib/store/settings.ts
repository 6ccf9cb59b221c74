/**
 * Every setting, by what it reveals. A setting has one name as a URL's query parameter and in a profile, the same in
 * capitals after `TRUNKS_STORAGE_<NAME>_`, and the same with hyphens as a flag.
 *
 * - `place` says where the store is. It is part of the store's URL, and may be recorded in a trunk.
 * - `local` is this machine's own business, such as the path of a key.
 * - `secret` is never shown.
 */
export const SETTINGS = {
  endpoint: "place",
  region: "place",
  account_id: "place",
  path_style: "place",
  sslmode: "place",
  schema: "place",
  timeout: "local",
  retries: "local",
  single_writer: "local",
  profile: "local",
  key_file: "local",
  ssh_key: "local",
  known_hosts: "local",
  host_key: "local",
  sslrootcert: "local",
  sslcert: "local",
  sslkey: "local",
  channel_binding: "local",
  application_name: "local",
  options: "local",
  access_key: "secret",
  secret_key: "secret",
  session_token: "secret",
  account_key: "secret",
  sas_token: "secret",
  connection_string: "secret",
  credentials: "secret",
  password: "secret",
  private_key: "secret",
  passphrase: "secret",
  token: "secret",
} as const;

export type SettingName = keyof typeof SETTINGS;
export type SettingKind = (typeof SETTINGS)[SettingName];
export type StoreSettings = { [Name in SettingName]?: string };
export type Env = Readonly<Record<string, string | undefined>>;

export const MASK = "****";

/** The settings that have a value, in a fixed order. */
export function settingEntries(settings: StoreSettings): [SettingName, string][] {
  return (Object.keys(SETTINGS) as SettingName[]).flatMap((name) => {
    const value = settings[name];
    return value ? [[name, value]] : [];
  });
}

export function settingsOfKind(settings: StoreSettings, ...kinds: SettingKind[]): StoreSettings {
  return Object.fromEntries(settingEntries(settings).filter(([name]) => kinds.includes(SETTINGS[name])));
}

/** Takes each setting from the first source that has it. Empty counts as unset, as CI passes a missing secret. */
export function mergeSettings(...sources: StoreSettings[]): StoreSettings {
  return Object.fromEntries(sources.toReversed().flatMap(settingEntries));
}

/** Every text that would give a credential away, longest first. */
export function secretSettingValues(settings: StoreSettings): string[] {
  const secrets = settingEntries(settingsOfKind(settings, "secret")).flatMap(([, value]) => {
    const inner = /(?:AccountKey=|\bsig=)([^;&]+)/i.exec(value)?.[1];
    return inner ? [value, inner] : [value];
  });
  const spellings = secrets.flatMap((secret) => [secret, encodeURIComponent(Buffer.from(secret).toString())]);
  return [...new Set(spellings)].sort((left, right) => right.length - left.length);
}

export function isOn(value: string | undefined): boolean {
  return value === "true" || value === "1";
}
