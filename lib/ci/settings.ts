import { TrunksError } from "../errors.ts";
import { readText, writeText } from "../store/operations.ts";
import type { TrunkRepo } from "../trunk/index.ts";

// Each setting is a key of its own, outside the journals. So two changes cannot overwrite each other, and an older
// release, which drops the fields that it does not know from a snapshot, leaves them alone.

/** Under `<repo>.ci/`. */
export const CI_SETTINGS = "settings/";

export const UNMATCHED_JOBS_POLICIES = ["skip", "fail", "wait"] as const;
export type UnmatchedJobsPolicy = (typeof UNMATCHED_JOBS_POLICIES)[number];

export const PULL_REQUESTS_MODES = ["auto", "manual"] as const;
export type PullRequestsMode = (typeof PULL_REQUESTS_MODES)[number];

/** Stored for `github-repository` to say that the repo goes by its own name. */
const NONE = "none";

type Repo = Pick<TrunkRepo, "storage" | "name">;

async function readSetting({ storage, name }: Repo, setting: string): Promise<string | undefined> {
  return (await readText(storage.ci(name), CI_SETTINGS + setting, { range: { start: 0, end: 1024 } }))?.trim();
}

function writeSetting({ storage, name }: Repo, setting: string, value: string): Promise<void> {
  return writeText(storage.ci(name), CI_SETTINGS + setting, value);
}

export function checkUnmatchedJobs(policy: string): void {
  if (!UNMATCHED_JOBS_POLICIES.some((known) => known === policy)) {
    throw new TrunksError("invalid", `unmatched jobs can skip, fail or wait, not "${policy}".`);
  }
}

/** What happens to a Windows or macOS job whose label no runner has ever had. */
export async function readUnmatchedJobs(repo: Repo): Promise<UnmatchedJobsPolicy> {
  const stored = (await readSetting(repo, "unmatched-jobs")) ?? "skip";
  // A value from a later release must not turn into skipped tests.
  return UNMATCHED_JOBS_POLICIES.find((known) => known === stored) ?? "wait";
}

export function writeUnmatchedJobs(repo: Repo, policy: UnmatchedJobsPolicy): Promise<void> {
  return writeSetting(repo, "unmatched-jobs", policy);
}

export function checkPullRequestsMode(mode: string): void {
  if (!PULL_REQUESTS_MODES.some((known) => known === mode)) {
    throw new TrunksError("invalid", `pull requests can be auto or manual, not "${mode}".`);
  }
}

/** Whether a pushed branch gets a pull request by itself. */
export async function readPullRequestsMode(repo: Repo): Promise<PullRequestsMode> {
  return (await readSetting(repo, "pull-requests")) === "manual" ? "manual" : "auto";
}

export function writePullRequestsMode(repo: Repo, mode: PullRequestsMode): Promise<void> {
  return writeSetting(repo, "pull-requests", mode);
}

export function isGitHubRepositoryName(name: unknown): name is string {
  return typeof name === "string" && /^\w[\w.-]{0,99}\/(?!\.\.?$)[\w.-]{1,100}$/.test(name);
}

export function checkGitHubRepository(name: string | null): void {
  if (name !== null && name !== NONE && !isGitHubRepositoryName(name)) {
    // What was given may be a URL with a token in it, so it is not repeated.
    throw new TrunksError("invalid", `the GitHub repository must be OWNER/NAME, as in acme/my-app, or ${NONE}.`);
  }
}

/** The `owner/name` that workflows see as `github.repository`, or null if they see the repo's own name. */
export async function readGitHubRepository(repo: Repo): Promise<string | null> {
  return (await findGitHubRepository(repo)) ?? null;
}

/** The same, but undefined if it was never set, not even to none. */
export async function findGitHubRepository(repo: Repo): Promise<string | null | undefined> {
  const stored = await readSetting(repo, "github-repository");
  return stored === undefined || isGitHubRepositoryName(stored) ? stored : null;
}

export function writeGitHubRepository(repo: Repo, name: string | null): Promise<void> {
  return writeSetting(repo, "github-repository", name ?? NONE);
}
