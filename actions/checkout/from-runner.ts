import { existsSync } from "node:fs";
import { readdir, rm, writeFile } from "node:fs/promises";
import { get, type IncomingMessage } from "node:http";
import { join } from "node:path";
import { info } from "@actions/core";
import { locationOf } from "../../lib/config/profiles.ts";
import { messageOf } from "../../lib/errors.ts";
import { git } from "../../lib/git/git.ts";
import type { Target } from "../step/target.ts";
import type { CheckoutInputs } from "./inputs.ts";

// A trunks runner keeps the objects of each repo's last checkout, and reads from the storage only what has changed. So the
// usual checkout, of one commit into a new repository, asks the runner for a pack. If that fails, Git fetches as usual.

export function canAskRunner(target: Target, { depth, filter, fetchTags, cache, folder }: CheckoutInputs): boolean {
  return target.usesJobService && depth === 1 && !filter && !fetchTags && !cache && !existsSync(join(folder, ".git"));
}

/** The pack of a commit with its files. Undefined if the runner has none to give, as when the repo lacks the commit. */
export function requestPack({ profile }: Target, commit: string): Promise<IncomingMessage | undefined> {
  const { host, settings } = locationOf(profile);
  const url = `http://${host}/checkout/${commit}`;
  const headers = { authorization: `Bearer ${settings.token}` };
  return new Promise((resolve) => {
    const request = get(url, { headers, agent: false }, (reply) => {
      // Whoever reads the pack learns of a connection that was cut.
      reply.on("error", () => {});
      if (reply.statusCode !== 200) reply.resume();
      resolve(reply.statusCode === 200 ? reply : undefined);
    });
    request.on("error", () => resolve(undefined));
  });
}

/** Leaves the new repository in `folder` as `git fetch --depth=1 <url> <commit>` would. Returns false if it could not. */
export async function receivePack(
  folder: string,
  url: string,
  commit: string,
  pack: IncomingMessage,
): Promise<boolean> {
  const dotGit = join(folder, ".git");
  try {
    await git(["index-pack", "--stdin"], { cwd: folder, env: { GIT_DIR: dotGit }, input: pack, keepPath: true });
  } catch (error) {
    info(`The runner could not send the commit, so Git will fetch it: ${messageOf(error)}`);
    const packs = join(dotGit, "objects", "pack");
    for (const name of await readdir(packs)) await rm(join(packs, name), { force: true });
    return false;
  }
  await writeFile(join(dotGit, "shallow"), `${commit}\n`);
  await writeFile(join(dotGit, "FETCH_HEAD"), `${commit}\t\t'${commit}' of ${url}\n`);
  info(`Received ${commit} from the runner.`);
  return true;
}
