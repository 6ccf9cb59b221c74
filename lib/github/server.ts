import { TrunksError } from "../errors.ts";
import { maskUrl } from "../store/location.ts";
import type { Env } from "../store/settings.ts";

/** One GitHub: github.com, or an Enterprise installation. Neither URL ends in a slash. */
export interface GitHubServer {
  serverUrl: string;
  apiUrl: string;
}

/** What a trunks runner gives a job as `GITHUB_SERVER_URL`. Nothing answers there. */
const TRUNKS_RUNNER = /^http:\/\/trunks\.ghe\.localhost\b/;

const PUBLIC_API = "https://api.github.com";

/** Either URL implies the other. With neither, it is the GitHub that runs this job, or github.com. */
export function findServer(given: Partial<GitHubServer>, env: Env = process.env): GitHubServer {
  const ambient = (url: string | undefined): string | undefined => (url && !TRUNKS_RUNNER.test(url) ? url : undefined);
  // A job's GITHUB_API_URL is the public API even if a step sets another server, whose token must not be sent there.
  const ownApi = env.GITHUB_API_URL === PUBLIC_API ? undefined : env.GITHUB_API_URL;
  const urls = given.serverUrl || given.apiUrl ? [given.serverUrl, given.apiUrl] : [env.GITHUB_SERVER_URL, ownApi];
  const [server, api] = urls.map(ambient).map((url) => url && checked(url));
  const serverUrl = server ?? serverOf(api ?? PUBLIC_API);
  const hosted = /^https:\/\/(github\.com|[^/]+\.ghe\.com)$/i.test(serverUrl);
  return { serverUrl, apiUrl: api ?? (hosted ? serverUrl.replace("//", "//api.") : `${serverUrl}/api/v3`) };
}

function serverOf(apiUrl: string): string {
  return apiUrl.endsWith("/api/v3") ? apiUrl.slice(0, -"/api/v3".length) : apiUrl.replace("//api.", "//");
}

function checked(url: string): string {
  if (/^(https?:\/\/[^\s@?#/]|file:\/\/\/)[^\s@?#]*$/.test(url) && URL.canParse(url)) return url.replace(/\/+$/, "");
  const shown = maskUrl(url).replace(/\/\/[^/]*@/, "//****@");
  const remedy = "Give one like https://github.example.com, with no login.";
  throw new TrunksError("invalid", `"${shown}" is not a GitHub's URL. ${remedy}`);
}

export interface GitHubRepository extends GitHubServer {
  owner: string;
  repo: string;
}

export function repositoryOn(server: GitHubServer, name: string): GitHubRepository {
  const [, owner, repo] = /^(\w[\w.-]*)\/(?!\.\.?$)([\w.-]+?)(?:\.git)?$/.exec(name) ?? [];
  if (owner && repo) return { ...server, owner, repo };
  const shown = name.includes("@") ? "That" : `"${name}"`;
  throw new TrunksError("invalid", `${shown} is not a GitHub repository. Give OWNER/REPO, as in acme/my-app.`);
}

export function cloneUrl({ serverUrl, owner, repo }: GitHubRepository): string {
  return `${serverUrl}/${owner}/${repo}.git`;
}
