import { randomUUID } from "node:crypto";
import { TrunksError } from "../errors.ts";
import { pathInUrl } from "./folder-path.ts";
import { PROVIDERS } from "./providers.ts";
import { ALL_SCHEMES, SCHEMES, type Scheme } from "./schemes.ts";
import {
  MASK,
  mergeSettings,
  SETTINGS,
  type SettingName,
  type StoreSettings,
  settingEntries,
  settingsOfKind,
} from "./settings.ts";

const MAX_URL_LENGTH = 16_384;

/** A storage URL, taken apart and decoded. */
export interface Location {
  scheme: Scheme;
  /** A host with its port, a bucket or an account. Empty for a folder. */
  host: string;
  user?: string;
  /** Without a slash at either end. */
  path: string;
  /** From the query, and from `user:password@`. */
  settings: StoreSettings;
}

export function isUrl(text: string): boolean {
  return text.includes(":");
}

/** WHATWG's `URL` is unsuitable here: it silently resolves `..`, and cuts a folder's name at `#`. */
export function parseLocation(url: string): Location {
  const match = url.length > MAX_URL_LENGTH ? null : /^([a-z\d]+):\/\/([^/?]*)([^?]*)(?:\?(.*))?$/i.exec(url.trim());
  const scheme = ALL_SCHEMES.find((known) => known === /^[a-z\d]+(?=:)/i.exec(url.trim())?.[0].toLowerCase());
  if (!scheme) {
    const known = /^gs:/i.test(url)
      ? `For Google Cloud Storage, write ${PROVIDERS.gcs.example}`
      : `Use one like s3://bucket/path or local:///srv/code. The schemes are ${SCHEMES.join(", ")}.`;
    throw new TrunksError("invalid", `"${maskUrl(url)}" is not a storage URL. ${known}`);
  }
  const refuse = (fault: string): never => {
    throw new TrunksError("invalid", `"${maskUrl(url)}" ${fault}. A valid URL is ${PROVIDERS[scheme].example}`);
  };
  if (!match) return refuse("is not a storage URL");
  const [, , authority = "", path = "", query = ""] = match;
  const place = isFolderScheme(scheme)
    ? parseFolderAddress(scheme, authority + path, refuse)
    : parseServerAddress(scheme, authority, path, refuse);
  if (/\p{Cc}/u.test(place.path)) refuse("holds a control character");
  return { ...place, scheme, settings: mergeSettings(parseQuery(scheme, query, refuse), place.settings) };
}

export function isFolderScheme(scheme: Scheme): boolean {
  return scheme === "local" || scheme === "file";
}

type Address = Omit<Location, "scheme">;
type Refuse = (fault: string) => never;

function parseFolderAddress(scheme: Scheme, text: string, refuse: Refuse): Address {
  if (text === "") refuse("names no folder");
  const path = pathInUrl(decode(text), scheme === "file") ?? refuse("needs three slashes before an absolute path");
  return { host: "", path, settings: {} };
}

function parseServerAddress(scheme: Scheme, authority: string, path: string, refuse: Refuse): Address {
  const { names, login } = PROVIDERS[scheme];
  const at = authority.lastIndexOf("@");
  const host = authority.slice(at + 1) || (scheme === "memory" ? randomUUID() : "");
  const parts = decode(path).split("/").filter(Boolean);
  // Like libpq, we take Postgres's host from the environment when the URL has none.
  if (host === "" && !scheme.startsWith("postgres")) refuse(`names no ${names[0]}`);
  const shape = names[0] === "host" ? /^([\w.-]*|\[[\da-f:.]+\])(:\d{1,5})?$/i : /^[\w.-]+$/;
  if (
    !shape.test(host) ||
    (splitHost(host).port ?? 0) > 65_535 ||
    (at < 0 && /:.*@/.test(authority + path) && !authority.includes("["))
  ) {
    refuse(`has no valid ${names[0]} (in a password, write "/" as %2F and "?" as %3F)`);
  }
  if (parts.length < names.length - 1) refuse(`names no ${names[1]}`);
  if (parts.some((part) => part === "." || part === "..")) refuse('has "." or ".." in its path');
  const place: Address = { host, path: parts.join("/"), settings: {} };
  if (at < 0) return place;
  if (!login) return refuse('takes nothing before "@"');
  const [user = "", ...password] = authority.slice(0, at).split(":");
  if (login[0] === "user") place.user = decode(user) || undefined;
  else place.settings[login[0]] = decode(user);
  place.settings[login[1]] = decode(password.join(":"));
  return place;
}

function parseQuery(scheme: Scheme, query: string, refuse: Refuse): StoreSettings {
  const known = PROVIDERS[scheme].settings;
  const settings: StoreSettings = {};
  for (const pair of query.split("&").filter(Boolean)) {
    const [given = "", ...value] = pair.split("=");
    const name = known.find((setting) => setting === given.replaceAll("-", "_"));
    if (!name) return refuse(`has a parameter that is none of ${known.join(", ")}`);
    settings[name] = value.length === 0 ? "true" : decode(value.join("="));
  }
  return settings;
}

/** A `%` that begins no escape stands for itself, as people type it. */
function decode(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll("%", ""), "hex").toString());
}

function encode(text: string, special: RegExp): string {
  return text.replace(special, (character) => encodeURIComponent(character));
}

function encodePath(path: string): string {
  return encode(path, /[%?#@\s]/g);
}

/** The URL with all the settings that the location holds, secret ones too. */
export function formatLocation({ scheme, host, user, path, settings }: Location): string {
  const login = user ? `${encode(user, /[%?#@\s:/]/g)}@` : "";
  const query = settingEntries(settings).map(([name, value]) => `${name}=${encode(value, /[%?#@\s&]/g)}`);
  const place = `${scheme}://${login}${host}${path || isFolderScheme(scheme) ? "/" : ""}${encodePath(path)}`;
  return query.length > 0 ? `${place}?${query.join("&")}` : place;
}

/** Says where the store is, and nothing else. */
export function publicUrl(location: Location): string {
  return formatLocation({ ...location, settings: settingsOfKind(location.settings, "place") });
}

/** Adds to a URL's path, ahead of its query. */
export function extendUrl(url: string, path: string): string {
  const addition = encodePath(path.replace(/\/$/, ""));
  if (addition === "") return url;
  const [place = "", ...query] = url.split("?");
  return [place.endsWith("/") ? place + addition : `${place}/${addition}`, ...query].join("?");
}

/** Makes any text that was meant as a URL safe to show, however malformed. Only values known to be harmless stay. */
export function maskUrl(url: string): string {
  if (url.length > MAX_URL_LENGTH) return `${url.slice(0, 8)}…`;
  const isHarmless = (name: string): boolean => (SETTINGS[name as SettingName] ?? "secret") !== "secret";
  const start = /^[\w+:]*:\/\/?/.exec(url)?.[0].length ?? 0;
  const at = url.lastIndexOf("@");
  const colon = url.indexOf(":", start);
  const keepsUser = /(sftp|postgres(ql)?):\/+$/i.test(url.slice(0, start));
  // An "@" in a parameter's value hides where the value begins, so nothing after the login can be shown.
  const rest = url.slice(start, at).includes("?") ? `@${MASK}` : url.slice(at);
  const shown = colon >= 0 && colon < at ? url.slice(0, keepsUser ? colon + 1 : start) + MASK + rest : url;
  return shown.replace(/([?&;\s])([\w-]+)=[^&]*/g, (pair, lead: string, name: string) =>
    isHarmless(name.replaceAll("-", "_")) && !/[?;\s]/.test(pair.slice(1)) ? pair : `${lead}${name}=${MASK}`,
  );
}

/** Takes the port off a location's host, and the brackets off an IPv6 address. */
export function splitHost(hostAndPort: string): { host: string; port?: number } {
  const port = /:(\d+)$/.exec(hostAndPort)?.[1];
  return { host: hostAndPort.replace(/:\d+$/, "").replace(/^\[|\]$/g, ""), port: port ? Number(port) : undefined };
}
