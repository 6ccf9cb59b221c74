import { createHash } from "node:crypto";
import { BRANCHES } from "../../lib/git/ref-name.ts";
import { findTrunksRemote, isTrunksUrl, listRemotes, remoteAddress } from "../../lib/trunk/index.ts";
import { installHelper, writeGrant } from "../step/step-folder.ts";
import { findCheckedOutTarget } from "../step/target.ts";
import type { PushInputs } from "./inputs.ts";

export interface Destination {
  /** The name of the work tree's remote that points to the trunk, or else the trunk's URL. */
  remote: string;
  /** The remote-tracking ref of a branch: where this job last saw it in the trunk. */
  seenRef(ref: string): string;
}

/** Finds the trunk to push to, and lets Git reach it for the rest of this step. */
export async function openDestination(inputs: PushInputs, stepFolder: string): Promise<Destination> {
  const { url, grant } = await findCheckedOutTarget(inputs, (await findTrunksRemote(inputs.folder))?.url);
  await writeGrant(stepFolder, grant);
  await installHelper(stepFolder);

  const remotes = await listRemotes(inputs.folder);
  const name = remotes.find((remote) => isTrunksUrl(remote.url) && identify(remote.url) === identify(url))?.name;
  const tracking = `refs/remotes/${name ?? `trunk-${identify(url)}`}/`;
  return { remote: name ?? url, seenRef: (ref) => tracking + ref.slice(BRANCHES.length) };
}

function identify(url: string): string {
  const { storage, repo } = remoteAddress(url);
  return createHash("sha256").update(`${storage} ${repo.toLowerCase()}`).digest("hex").slice(0, 12);
}
