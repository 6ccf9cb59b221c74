import { parseRemoteRefs } from "../../lib/git/remote-refs.ts";
import { cloneUrl, findServer, repositoryOn } from "../../lib/github/server.ts";
import type { ObjectFormat } from "../../lib/objects/segment.ts";
import { fetchableState } from "../../lib/pulls/refs.ts";
import { openRemote, type TrunkState, usingStorage } from "../../lib/trunk/index.ts";
import type { StepGit } from "../step/step-git.ts";
import { isOwnGitHubName, isOwnRepository, type Target } from "../step/target.ts";
import type { CheckoutInputs } from "./inputs.ts";
import { chooseRevision, eventRevision, type Revision } from "./revision.ts";

/** Where to fetch from, and what. */
export interface Source {
  /** The work tree's `origin`. */
  url: string;
  objectFormat: ObjectFormat;
  revision: Revision;
  /** Undefined if the source is on GitHub. */
  trunk?: TrunkState;
}

/** Whether a trunks runner is running this action in place of `actions/checkout`. */
export function replacesGitHubCheckout(): boolean {
  return process.env.GITHUB_ACTION_REPOSITORY?.toLowerCase() === "actions/checkout";
}

/**
 * When `actions/checkout` is given another `repository`, the workflow means one on GitHub. `trunks/checkout` goes to
 * GitHub only with `github-server-url`, so that a trunk's name never resolves to a stranger's repository there.
 */
export function isOnGitHub({ storage, repository, serverUrl }: CheckoutInputs): boolean {
  if (storage || !repository || isOwnRepository(repository)) return false;
  return !!serverUrl || (replacesGitHubCheckout() && !isOwnGitHubName(repository));
}

export async function readTrunk({ repo, url, privateUrl }: Target, { ref }: CheckoutInputs): Promise<Source> {
  const trunk = await openRemote(privateUrl);
  return usingStorage(trunk.storage, async () => {
    const state = await trunk.require({ lookahead: 2 });
    trunk.cacheHead();
    const built = !ref && isOwnRepository(repo) ? await eventRevision(trunk) : undefined;
    return {
      url,
      objectFormat: state.objectFormat,
      revision: built ?? chooseRevision(repo, fetchableState(trunk), ref),
      trunk: state,
    };
  });
}

export async function readGitHub(git: StepGit, { repository = "", serverUrl, ref }: CheckoutInputs): Promise<Source> {
  const url = cloneUrl(repositoryOn(findServer({ serverUrl }), repository));
  const patterns = ref ? [ref, `${ref}^{}`] : ["refs/heads/*"];
  const listing = await git.read(["ls-remote", "--symref", "--", url, "HEAD", ...patterns]);
  const revision = chooseRevision(repository, parseRemoteRefs(listing), ref);
  return { url, objectFormat: revision.id.length === 64 ? "sha256" : "sha1", revision };
}
