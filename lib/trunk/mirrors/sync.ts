import { mapConcurrently } from "../../concurrently.ts";
import { hasCode, messageOf } from "../../errors.ts";
import type { Storage } from "../storage.ts";
import { TrunkRepo } from "../trunk.ts";
import { Writer, type WriterOptions } from "../writer.ts";

/** The result for one repo of work that was done on several. */
export interface RepoOutcome {
  repo: string;
  /** The names of its mirrors afterwards. */
  mirrors: string[];
  error: string | null;
}

/** Does `work` on each repo. One that fails does not stop the others. */
export async function forEachRepo(
  storage: Storage,
  repos: readonly string[],
  work: (trunk: TrunkRepo) => Promise<unknown>,
): Promise<RepoOutcome[]> {
  return mapConcurrently(repos, 4, async (repo) => {
    const trunk = new TrunkRepo(storage, repo);
    const error = await work(trunk).then(() => null, messageOf);
    return { repo, mirrors: trunk.state.mirrors.map(({ name }) => name), error };
  });
}

/** Brings every mirror of a repo up to date, and fills those that it does not list yet. Returns warnings for the user. */
export async function syncMirrors(trunk: TrunkRepo, options?: WriterOptions): Promise<string[]> {
  await trunk.requireStored();
  return (await Writer.open(trunk, { ...options, allowTrashed: true })).warnings;
}

/** Stops copying a trunk to a mirror, which may be dead. What it holds stays there. False if it was no mirror of this. */
export async function removeMirror(trunk: TrunkRepo, name: string, address?: string): Promise<boolean> {
  const isMeant = (mirror: { name: string; address: string }): boolean =>
    mirror.name === name || mirror.address === address;
  if (!(await trunk.requireStored()).mirrors.some(isMeant)) return false;
  const writer = await Writer.ignoringMirrors(trunk, { allowTrashed: true });
  try {
    await writer.commit(({ mirrors }) =>
      mirrors.filter(isMeant).map((mirror) => ({ type: "remove-mirror", name: mirror.name })),
    );
  } catch (error) {
    // Another mirror may be down too, and may be the next to be removed.
    if (!hasCode(error, "mirror_behind")) throw error;
  }
  return true;
}
