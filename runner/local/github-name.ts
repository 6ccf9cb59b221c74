import { setTimeout } from "node:timers/promises";
import { findOriginName } from "../../lib/ci/github-origin.ts";
import { findGitHubRepository } from "../../lib/ci/settings.ts";
import { openRemote, usingStorage } from "../../lib/trunk/open.ts";
import { findTrunksRemote } from "../../lib/trunk/select.ts";

/** A local run needs no storage, so it does not wait long for one. */
const STORAGE_WAIT_MS = 2000;

/** What `github.repository` is in a local run: the repo's setting if it can be read, or else the name of the origin. */
export async function findGitHubName(top: string): Promise<string | null> {
  const stored = await readStoredName(top).catch(() => undefined);
  return stored === undefined ? ((await findOriginName(top)) ?? null) : stored;
}

async function readStoredName(top: string): Promise<string | null | undefined> {
  const remote = await findTrunksRemote(top);
  if (!remote) return undefined;
  const trunk = await openRemote(remote.url);
  return usingStorage(trunk.storage, () =>
    Promise.race([findGitHubRepository(trunk), setTimeout(STORAGE_WAIT_MS, undefined, { ref: false })]),
  );
}
