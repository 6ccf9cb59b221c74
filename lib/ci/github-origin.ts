import { readFile, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { messageOf } from "../errors.ts";
import type { Repository } from "../git/repository.ts";
import { isTrunksUrl, listRemotes, type TrunkRepo } from "../trunk/index.ts";
import { findGitHubRepository, isGitHubRepositoryName, writeGitHubRepository } from "./settings.ts";

// Workflows that came from GitHub compare `github.repository` with the name that they had there. `trunks init` learns
// that name from the clone's origin, but it makes no request, and the storage may not even be set up yet. So it leaves
// the name in a file of the Git directory, and the next push stores it as the repo's setting.

/** The `owner/name` in the address of the origin, or else of the only remote that is not a trunk. */
export async function findOriginName(cwd: string): Promise<string | undefined> {
  const others = (await listRemotes(cwd)).filter(({ url }) => !isTrunksUrl(url));
  const origin = others.find(({ name }) => name === "origin") ?? (others.length === 1 ? others[0] : undefined);
  // Any host will do: an Enterprise server, or an alias in the SSH configuration, can have any name.
  const path = /^(?:(?:https?|ssh|git|git\+ssh):\/\/[^/]+\/|[^/:]{2,}:(?!\/\/)\/?)(.*?)(?:\.git)?\/*$/i.exec(
    origin?.url ?? "",
  )?.[1];
  return isGitHubRepositoryName(path) ? path : undefined;
}

/** Beside `shallow`, which all the work trees of a repository share. */
function pendingFile({ shallowFile }: Repository): string {
  return join(dirname(shallowFile), "trunks-github-repository");
}

/** Leaves `name` for the next push from this repository to the trunk `repo`. */
export function deferOriginName(repository: Repository, repo: string, name: string): Promise<void> {
  return writeFile(pendingFile(repository), `${repo.toLowerCase()} ${name}\n`);
}

/** The name that waits for the next push to the trunk `repo`, if one does. */
export async function readDeferredName(repository: Repository, repo: string): Promise<string | undefined> {
  const [target, name] = (await readFile(pendingFile(repository), "utf8").catch(() => "")).trim().split(" ");
  return target === repo.toLowerCase() && isGitHubRepositoryName(name) ? name : undefined;
}

/**
 * Stores the name that `trunks init` left, unless the repo has that setting already. Call it before pushing, so that the
 * push's own runs see the name. Without such a name it makes no request. It never fails, and returns a warning instead.
 */
export async function storeOriginName(trunk: TrunkRepo, repository: Repository): Promise<string | undefined> {
  const name = await readDeferredName(repository, trunk.name);
  if (!name) return undefined;
  try {
    // A setting without a repo is left from a first push that failed, which may have come from another project.
    const isSet = trunk.state.status === "live" && (await findGitHubRepository(trunk)) !== undefined;
    if (!isSet) await writeGitHubRepository(trunk, name);
    await rm(pendingFile(repository), { force: true });
    return undefined;
  } catch (error) {
    return `workflows do not see this repo as ${name} yet, and the next push will try again: ${messageOf(error)}`;
  }
}
