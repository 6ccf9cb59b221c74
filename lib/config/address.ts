import { TrunksError } from "../errors.ts";
import { extendUrl, formatLocation, isFolderScheme, isUrl, maskUrl, parseLocation } from "../store/location.ts";
import { PROVIDERS } from "../store/providers.ts";
import { isProfileName } from "./profiles.ts";

const MAX_NAME_LENGTH = 200;

/** Matches a name made of dots, a store's temporary files, and names that look like the storage's own folders. */
const RESERVED = /(^|\/)(\.+$|\.trunks-tmp-)|^\.(hints|runners|actions|probe)$/i;

/** What a Git remote's URL names. */
export interface RemoteAddress {
  /** A profile's name, or a storage URL with whatever credentials it came with. */
  storage: string;
  repo: string;
  /** Set when the path ends in `.trunk`: that last part as it stands. `storage` is then the folder that holds it. */
  folder?: string;
}

export function checkRepoName(name: string): void {
  const fault = faultOf(name);
  if (fault) throw new TrunksError("invalid", `"${maskUrl(name.slice(0, 300))}" cannot be a repo's name: ${fault}.`);
}

function faultOf(name: string): string | undefined {
  if (name.length > MAX_NAME_LENGTH) return `it is longer than ${MAX_NAME_LENGTH} characters`;
  for (const part of name.split("/")) {
    if (!/^[\w.-]+$/.test(part)) return 'use letters, digits, ".", "_" and "-", as in my-app or team/my-app';
    if (part.startsWith("-")) return 'no part may begin with "-"';
    if (/\.(trunk|ci)$/i.test(part)) return 'no part may end in ".trunk" or ".ci"';
  }
  // A storage keeps its own keys in folders that begin with a dot. The last part is safe: its folder ends in ".trunk".
  if (/(^|\/)\.[^/]*\//.test(name)) return 'only the last part may begin with ".", as in team/.github';
  if (RESERVED.test(name)) return "it is reserved";
  return /\.git$/i.test(name) ? 'leave out ".git"' : undefined;
}

/** Takes `trunks://profile/repo`, `trunks+s3://…`, `trunks::s3://…`, and the `s3://…` that Git passes on for the last. */
export function parseRemote(url: string): RemoteAddress {
  const address = url.trim().replace(/^trunks(::|\+)/i, "");
  return /^trunks:/i.test(address) || !isUrl(address) ? parseNamed(address, url) : parseInline(address);
}

function parseNamed(address: string, url: string): RemoteAddress {
  const [storage = "", ...parts] = address.replace(/^trunks:\/\//i, "").split("/");
  const repo = withoutGit(parts.filter(Boolean).join("/"));
  if (!isProfileName(storage) || repo === "") {
    const valid = "Use trunks://STORAGE/REPO, as in trunks://primary/my-app, or trunks+s3://bucket/path/my-app";
    throw new TrunksError("invalid", `"${maskUrl(url)}" is not the address of a repo. ${valid}`);
  }
  checkRepoName(repo);
  return { storage: storage.toLowerCase(), repo };
}

function parseInline(address: string): RemoteAddress {
  const location = parseLocation(address);
  if (isFolderScheme(location.scheme) && /^\w+:\/\/\./.test(address)) {
    const fault = "is relative, so in a clone it would name another folder, and a push would make a new storage there";
    throw new TrunksError("invalid", `"${address}" ${fault}. Use trunks+${formatLocation(location)}`);
  }
  const { names, example } = PROVIDERS[location.scheme];
  const parts = location.path.split("/");
  const last = parts.pop();
  if (!last || parts.length < (isFolderScheme(location.scheme) ? 0 : names.length - 1)) {
    throw new TrunksError("invalid", `"${maskUrl(address)}" names no repo. A valid URL is trunks+${example}/my-app`);
  }
  const storage = formatLocation({ ...location, path: parts.join("/") });
  const repo = withoutGit(last.replace(/\.trunk$/, ""));
  checkRepoName(repo);
  return last.endsWith(".trunk") ? { storage, repo, folder: last } : { storage, repo };
}

function withoutGit(name: string): string {
  return name.replace(/\.git$/i, "");
}

/** The Git remote for a repo in a storage, which is a profile's name or a URL. */
export function remoteUrl(storage: string, repo: string): string {
  checkRepoName(repo);
  if (!isUrl(storage)) return `trunks://${storage}/${repo}`;
  // In a URL only the last part is the repo, so a name with a slash must be spelled as the trunk itself.
  const path = repo.includes("/") ? `trunks/${repo.toLowerCase()}.trunk` : repo;
  return `trunks+${extendUrl(formatLocation(parseLocation(storage)), path)}`;
}
