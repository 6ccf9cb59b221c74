import { existsSync } from "node:fs";
import { git, gitLines } from "../../git/git.ts";
import { BRANCHES, encodeName, shortName, TAGS } from "../../git/ref-name.ts";
import { heldObjects, type Repository } from "../../git/repository.ts";
import { advertisedRefs } from "../../objects/repo-view.ts";
import { assertEmptyPrefix, fetchIntoRepository, guardFetch, type TrunkRepo } from "../../trunk/index.ts";
import { type Clone, localSettings, repositoryOf, trackingRef } from "./clone.ts";
import type { Notify } from "./init.ts";

/**
 * Like `git fetch --prune`, from a trunk that has just been read. It stays in this process, so that errors keep their
 * codes, and a storage in memory or with credentials in its URL works too.
 */
export async function fetchAll(clone: Clone, trunk: TrunkRepo, notify?: Notify): Promise<void> {
  if (trunk.state.status === "absent") return assertEmptyPrefix(trunk.store);
  if (trunk.state.status !== "live") await trunk.require();
  const repository = await repositoryOf(clone);
  const warning = await guardFetch(trunk, async () => repository);
  if (warning) notify?.(warning);
  if (await isSelective(clone, repository)) {
    await git(["fetch", "--quiet", "--prune", "--", clone.remote.name], clone.git);
    return;
  }

  const tracking = trackingRef(clone, "");
  const lines = await gitLines(["for-each-ref", "--format=%(refname) %(objectname)", tracking, TAGS], clone.git);
  const local = new Map(lines.map((line) => line.split(" ") as [string, string]));
  const wanted = new Map<string, string>();
  for (const [name, { id }] of advertisedRefs(trunk.state)) {
    if (name.startsWith(BRANCHES)) wanted.set(tracking + shortName(name), id);
    else if (name.startsWith(TAGS) && !local.has(name)) wanted.set(name, id);
  }
  const moved = [...wanted].filter(([name, id]) => local.get(name) !== id);
  const gone = [...local.keys()].filter(
    (name) => name.startsWith(tracking) && !wanted.has(name) && name !== `${tracking}HEAD`,
  );
  const wants = moved.map(([, id]) => id);
  if (wants.length > 0) await fetchIntoRepository(trunk, repository, wants);
  // Delete in a transaction of its own, because a new branch `a/b` may replace a deleted branch `a`.
  const deletions = gone.map((name) => `delete ${name}\n`);
  const updates = moved.map(([name, id]) => `update ${name} ${id}\n`);
  for (const commands of [deletions, updates]) {
    const input = encodeName(commands.join(""));
    if (input.length > 0) await git(["update-ref", "-m", "trunks fetch", "--stdin"], { ...clone.git, input });
  }
}

/** Fetches one commit with its history, and moves no ref. */
export async function fetchCommit(clone: Clone, trunk: TrunkRepo, id: string): Promise<void> {
  const repository = await repositoryOf(clone);
  if ((await heldObjects(repository, [id])).size > 0) return;
  if (await isSelective(clone, repository)) await git(["fetch", "--quiet", "--", clone.remote.name, id], clone.git);
  else await fetchIntoRepository(trunk, repository, [id]);
}

/** Whether this is a shallow, partial or single-branch clone, for which only Git knows what to fetch. */
async function isSelective(clone: Clone, { shallowFile }: Repository): Promise<boolean> {
  const settings = await localSettings(clone);
  const { name } = clone.remote;
  return (
    existsSync(shallowFile) ||
    settings.has(`remote.${name}.promisor`) ||
    settings.get(`remote.${name}.fetch`) !== `+${BRANCHES}*:${trackingRef(clone, "*")}`
  );
}
