import { homedir } from "node:os";
import { resolve } from "node:path";
import { type Command, Option } from "commander";
import { leadingParts, type PartName, type Parts, partsOf, withParts } from "../../lib/config/parts.ts";
import { TrunksError } from "../../lib/errors.ts";
import { isFolderScheme, isUrl, type Location, maskUrl, parseLocation } from "../../lib/store/location.ts";
import { PROVIDERS } from "../../lib/store/providers.ts";
import { checkSettings } from "../../lib/store/resolve.ts";
import { SCHEMES, type Scheme } from "../../lib/store/schemes.ts";
import { mergeSettings, type SettingName, type StoreSettings } from "../../lib/store/settings.ts";

export type LocationFlags = { url?: string; backend?: string } & Record<string, unknown>;

const BACKENDS = "local, fileshare, s3, r2, tigris, wasabi, spaces, b2, minio, azure, gcs, sftp, postgres, memory";

/** Each flag's value and meaning. */
const FLAGS: { [Name in PartName | SettingName]?: [value: string, help: string] } = {
  path: ["path", "local, fileshare, sftp: the folder"],
  bucket: ["name", "S3-compatible, gcs: the bucket, which must exist"],
  prefix: ["path", "keep everything under this path"],
  region: ["name", "S3-compatible: the region"],
  endpoint: ["url", "S3-compatible, azure, gcs: a server other than the provider's own"],
  profile: ["name", "S3-compatible: a profile of ~/.aws"],
  access_key: ["id", "S3-compatible: the access key"],
  secret_key: ["key", "S3-compatible: the secret key"],
  account_id: ["id", "r2: the Cloudflare account"],
  account_name: ["name", "azure: the storage account"],
  container: ["name", "azure: the container, which must exist"],
  account_key: ["key", "azure: the account's key"],
  sas_token: ["token", "azure: a shared access signature"],
  connection_string: ["text", "azure: a connection string"],
  key_file: ["file", "gcs: a service account's JSON key"],
  host: ["name", "sftp, postgres, minio: the server"],
  port: ["number", "sftp, postgres, minio: its port"],
  user: ["name", "sftp, postgres: who logs in"],
  password: ["password", "sftp, postgres: the password"],
  ssh_key: ["file", "sftp: a private key"],
  known_hosts: ["file", "sftp: a file other than ~/.ssh/known_hosts"],
  host_key: ["fingerprint", "sftp: the server's key, as SHA256:…"],
  database: ["name", "postgres: the database, which must exist"],
  sslmode: ["mode", "postgres: disable, prefer, require, verify-ca or verify-full"],
  sslrootcert: ["file", "postgres: the certificate authority"],
};

/** Settings that name a file, which must still be found from another folder. */
const FILES = ["ssh_key", "known_hosts", "key_file", "sslrootcert", "sslcert", "sslkey"] as const;

export function withLocationFlags(command: Command): Command {
  command
    .addOption(new Option("--url <url>", "the storage, such as s3://bucket/path"))
    .addOption(new Option("--backend <type>", `instead of --url: ${BACKENDS}`));
  for (const [name, [value, help]] of Object.entries(FLAGS)) command.option(`${flagOf(name)} <${value}>`, help);
  return command;
}

export function locationFromFlags(flags: LocationFlags): Location {
  const given: Parts & StoreSettings = {};
  for (const name of Object.keys(FLAGS) as (keyof typeof FLAGS)[]) {
    const value = flags[name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase())];
    if (typeof value === "string" && value !== "") given[name] = value;
  }
  const url = flags.url ?? (flags.backend && isUrl(flags.backend) ? flags.backend : undefined);
  const base = url === undefined ? blankLocation(flags.backend, given) : parseLocation(url);
  const backend = flags.backend && !isUrl(flags.backend) ? flags.backend : undefined;
  if (flags.url && backend && familyOf(schemeOf(backend)) !== familyOf(base.scheme)) {
    throw new TrunksError("usage", `"${maskUrl(flags.url)}" is not a ${flags.backend} URL.`);
  }
  const known: string[] = [...partsOf(base.scheme), ...PROVIDERS[base.scheme].settings];
  const stray = Object.keys(given).find((name) => !known.includes(name));
  if (stray) throw new TrunksError("usage", `${flagOf(stray)} does not apply to ${flags.backend ?? base.scheme}.`);

  const settings = mergeSettings(given, base.settings);
  for (const name of FILES) {
    if (settings[name] && settings[name] !== "system") settings[name] = absolute(settings[name]);
  }
  if (isFolderScheme(base.scheme) && given.path) given.path = absolute(given.path);
  // Like sftp itself, we take a relative path to begin at the user's home.
  if (base.scheme === "sftp" && given.path && !/^[/~]/.test(given.path)) given.path = `~/${given.path}`;
  checkSettings(settings);
  return withParts({ ...base, settings }, given);
}

/** An empty location for `--backend`. Also adds to `given` what other flags and the environment imply. */
function blankLocation(backend: string | undefined, given: Parts & StoreSettings): Location {
  if (!backend) {
    const example = given.path ? "--backend local --path DIR" : "--url s3://bucket";
    throw new TrunksError("usage", `say where the storage is, with --url URL or --backend TYPE, as in: ${example}`);
  }
  const scheme = schemeOf(backend);
  if (scheme === "memory") return parseLocation("memory://");
  if (scheme === "minio") given.host ??= /\/\/([^/]+)/.exec(given.endpoint ?? "")?.[1];
  if (scheme === "azure") {
    const connection = given.connection_string ?? process.env.AZURE_STORAGE_CONNECTION_STRING ?? "";
    given.account_name ??= /AccountName=([^;]+)/i.exec(connection)?.[1] ?? process.env.AZURE_STORAGE_ACCOUNT;
  }
  if (scheme.startsWith("postgres")) {
    given.host ??= process.env.PGHOST;
    given.database ??= process.env.PGDATABASE;
  }
  const missing = (isFolderScheme(scheme) ? (["path"] as const) : leadingParts(scheme)).filter((name) => !given[name]);
  if (missing.length > 0) {
    throw new TrunksError("usage", `--backend ${backend} needs ${missing.map(flagOf).join(" and ")}.`);
  }
  return { scheme, host: "", path: "", settings: {} };
}

function schemeOf(backend: string): Scheme {
  const scheme = SCHEMES.find((known) => known === backend.toLowerCase().replace("fileshare", "file"));
  if (!scheme) throw new TrunksError("usage", `there is no backend "${maskUrl(backend)}". Choose from ${BACKENDS}.`);
  return scheme;
}

/** Schemes that the same backend serves have the same family. */
function familyOf(scheme: Scheme): string {
  if (isFolderScheme(scheme)) return "local";
  return PROVIDERS[scheme].settings.includes("secret_key") ? "s3" : scheme.replace("postgresql", "postgres");
}

function flagOf(name: string): string {
  return `--${name.replaceAll("_", "-")}`;
}

/** A shell leaves `~` alone after `=`. */
function absolute(path: string): string {
  return resolve(path.replace(/^~(?=\/|$)/, homedir()));
}
