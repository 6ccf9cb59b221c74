import { resolve } from "node:path";
import { TrunksError } from "../errors.ts";
import { locationPath, systemFolder } from "../store/folder-path.ts";
import { formatLocation, isFolderScheme, type Location, parseLocation } from "../store/location.ts";
import { PROVIDERS } from "../store/providers.ts";
import type { Scheme } from "../store/schemes.ts";

const LEADING_PART_NAMES = ["host", "bucket", "account_name", "container", "database"] as const;

export type PartName = (typeof LEADING_PART_NAMES)[number] | "port" | "user" | "prefix" | "path";

/** The pieces of a storage URL, as flags and variables give them one by one. `prefix` and `path` mean the same. */
export type Parts = { [Name in PartName]?: string };

/** The parts that a scheme's URLs begin with, in order. */
export function leadingParts(scheme: Scheme): PartName[] {
  return PROVIDERS[scheme].names.map(
    (name) => LEADING_PART_NAMES.find((part) => part === name.replace("account", "account_name")) ?? "host",
  );
}

export function partsOf(scheme: Scheme): PartName[] {
  const leading = leadingParts(scheme);
  const port = leading.includes("host") ? (["port"] as const) : [];
  const user = PROVIDERS[scheme].login?.[0] === "user" ? (["user"] as const) : [];
  return [...leading, ...port, ...user, "prefix", "path"];
}

/** The location with some of its parts replaced. */
export function withParts(location: Location, parts: Parts): Location {
  const { scheme } = location;
  if (!partsOf(scheme).some((name) => parts[name])) return location;
  if (isFolderScheme(scheme)) {
    const folder = resolve(parts.path || systemFolder(location.path), `./${parts.prefix ?? ""}`);
    return { ...location, path: locationPath(folder) };
  }
  const leading = leadingParts(scheme);
  const present = [location.host, ...location.path.split("/")];
  const [host = "", ...fixed] = leading.map((name, index) => parts[name] || present[index] || "");
  if (/[/@?\s]/.test(host + (parts.port ?? ""))) {
    const [first] = PROVIDERS[scheme].names;
    throw new TrunksError("invalid", `give the ${first} by its name alone, with no scheme, user or path.`);
  }
  const rest = [parts.path, parts.prefix].filter(Boolean).join("/") || present.slice(leading.length).join("/");
  const changed = {
    scheme,
    host: parts.port ? `${host.replace(/:\d+$/, "")}:${parts.port}` : host,
    user: parts.user || location.user,
    path: [...fixed, rest].filter(Boolean).join("/"),
    settings: {},
  };
  return { ...parseLocation(formatLocation(changed)), settings: location.settings };
}
