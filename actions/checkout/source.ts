import type { IncomingMessage } from "node:http";
import { TAGS } from "../../lib/git/ref-name.ts";
import { parseRemoteRefs } from "../../lib/git/remote-refs.ts";
import { cloneUrl, findServer, repositoryOn } from "../../lib/github/server.ts";
import type { ObjectFormat } from "../../lib/objects/segment.ts";
import { fetchableState } from "../../lib/pulls/refs.ts";
import { openRemote, type TrunkState, usingStorage } from "../../lib/trunk/index.ts";
import type { StepGit } from "../step/step-git.ts";
import { isOwnGitHubName, isOwnRepository, type Target } from "../step/target.ts";
import { canAskRunner, requestPack } from "./from-runner.ts";
import type { CheckoutInputs } from "./inputs.ts";
import { chooseRevision, eventCommit, eventRevision, type Revision } from "./revision.ts";

/** Where to fetch from, and what. */
export interface Source {
  /** The work tree's `origin`. */
  url: string;
  objectFormat: ObjectFormat;
  revision: Revision;
  /** Undefined if the source is on GitHub, or if the runner's pack made it needless to read the journal. */
  trunk?: TrunkState;
  /** The revision's objects, if the job's runner is sending them. */
  pack?: IncomingMessage;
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

export async function readTrunk(target: Target, inputs: CheckoutInputs): Promise<Source> {
  if (!canAskRunner(target, inputs)) return readJournal(target, inputs);
  // The run's own commit needs no look at the refs, unless the run is for a tag, which may be annotated.
  const event = inputs.ref ? undefined : eventCommit();
  if (event && !event.ref?.startsWith(TAGS)) {
    const pack = await requestPack(target, event.id);
    if (!pack) return readJournal(target, inputs);
    return { url: target.url, objectFormat: formatOf(event), revision: event, pack };
  }
  const source = await readJournal(target, inputs);
  return { ...source, pack: await requestPack(target, source.revision.id) };
}

async function readJournal({ repo, url, privateUrl }: Target, { ref }: CheckoutInputs): Promise<Source> {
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
  return { url, objectFormat: formatOf(revision), revision };
}

function formatOf({ id }: Revision): ObjectFormat {
  return id.length === 64 ? "sha256" : "sha1";
}
