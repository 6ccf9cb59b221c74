import { setSecret } from "@actions/core";
import { remoteUrl } from "../../lib/config/address.ts";
import { listProfiles, type Profile, resolveProfile, secretsOf } from "../../lib/config/profiles.ts";
import { hasCode, TrunksError } from "../../lib/errors.ts";
import { isTrunksUrl, remoteAddress } from "../../lib/trunk/index.ts";
import { applyGrants, type Grant, grantFor, secretVariables, withCredentials, withoutCredentials } from "./grant.ts";

/** The trunk that the inputs `storage` and `repository` name. */
export interface Target {
  repo: string;
  profile: Profile;
  /** Its Git remote, which holds no credentials. */
  url: string;
  /** `url` with the credentials that the input held. It must never leave this process. */
  privateUrl: string;
  grant: Grant;
  /** Whether it is reached through the job service of a trunks runner. */
  usesJobService: boolean;
}

export interface TargetInputs {
  storage?: string;
  repository?: string;
}

/** The repository that the workflow runs for. */
function ownRepository(): string | undefined {
  return process.env.TRUNKS_REPOSITORY || process.env.GITHUB_REPOSITORY || undefined;
}

export function isOwnRepository(name: string): boolean {
  return name.toLowerCase() === ownRepository()?.toLowerCase();
}

/** On a trunks runner, `github.repository` may be the name that the repo had on GitHub, and not the trunk's. */
export function isOwnGitHubName(name: string): boolean {
  const { TRUNKS_REPOSITORY, GITHUB_REPOSITORY } = process.env;
  return !!TRUNKS_REPOSITORY && name.toLowerCase() === GITHUB_REPOSITORY?.toLowerCase();
}

/** Finds the trunk without a request, and has the runner mask its credentials. */
export async function findTarget(inputs: TargetInputs): Promise<Target> {
  const remote = inputs.storage && isTrunksUrl(inputs.storage) ? inputs.storage : undefined;
  const address = remote ? remoteAddress(remote) : undefined;
  const profile = await profileOf(address?.storage ?? inputs.storage);
  await maskCredentials(profile);

  const relayed = profile.url.startsWith("job:");
  const named = inputs.repository ?? address?.repo;
  const repo = named === undefined || (relayed && isOwnGitHubName(named)) ? ownRepository() : named;
  if (!repo) throw new TrunksError("usage", 'Say which repo with the input "repository".');
  if (relayed && !isOwnRepository(repo)) throw outOfReach(repo);
  const url = remote && !inputs.repository ? withoutCredentials(remote) : remoteUrl(profile.name || profile.url, repo);
  const grant = grantFor(url, profile);
  return { repo, profile, url, privateUrl: withCredentials(url, grant), grant, usesJobService: relayed };
}

/** Like `findTarget`, but missing inputs default to the work tree's remote and the credentials of its checkout. */
export async function findCheckedOutTarget(inputs: TargetInputs, remote: string | undefined): Promise<Target> {
  if (!remote) return findTarget(inputs);
  if (!inputs.storage) return findTarget({ ...inputs, storage: applyGrants(remote) });
  return findTarget(
    isTrunksUrl(inputs.storage) ? inputs : { ...inputs, repository: inputs.repository ?? remoteAddress(remote).repo },
  );
}

async function profileOf(storage: string | undefined): Promise<Profile> {
  try {
    return await resolveProfile(storage);
  } catch (error) {
    if (storage || process.env.TRUNKS_STORAGE || !hasCode(error, "not_found", "usage")) throw error;
    throw new TrunksError("usage", 'Say where the trunk is with the input "storage", such as s3://bucket/path.');
  }
}

async function maskCredentials(profile: Profile): Promise<void> {
  const mirrors = profile.name ? (await listProfiles()).filter(({ mirrorOf }) => mirrorOf === profile.name) : [];
  const secrets = [profile, ...mirrors].flatMap((each) => secretsOf(each));
  for (const secret of new Set([...secrets, ...secretVariables(process.env)])) setSecret(secret);
}

function outOfReach(repo: string): TrunksError {
  const remedy = 'For another trunk, give the input "storage" with credentials of its own, from a secret.';
  return new TrunksError(
    "denied",
    `This job reaches only its own repo, "${ownRepository()}", not "${repo}". ${remedy}`,
  );
}
