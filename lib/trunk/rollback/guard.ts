import { TrunksError } from "../../errors.ts";
import { tryGit } from "../../git/git.ts";
import { listLocalRefs } from "../../git/local-refs.ts";
import { BRANCHES, shortName } from "../../git/ref-name.ts";
import type { Repository } from "../../git/repository.ts";
import type { TrunkRepo } from "../trunk.ts";
import { findLostWork } from "./lost-work.ts";
import type { SeenRef } from "./record.ts";

/** The Git setting that lets a fetch go ahead although it may drop the last ref to lost work. */
export const FETCH_AFTER_ROLLBACK = "trunks.fetchAfterRollback";

/**
 * Call before a fetch may move or prune the refs of the repository that `open` returns. After a rollback it throws if
 * those refs hold lost work, and otherwise returns a warning. Git does not tell a helper whether it will prune, and
 * even a plain fetch would force a remote-tracking branch back, so the whole fetch has to stop.
 */
export async function guardFetch(
  trunk: TrunkRepo,
  open: () => Promise<Repository | undefined>,
): Promise<string | undefined> {
  const lost = await findLostWork(trunk);
  const repository = lost && (await open());
  if (!lost || !repository || (await endangeredRefs(trunk, repository, lost.refs)).length === 0)
    return lost?.isGivenUp ? undefined : lost?.message;
  const setting = await tryGit(["config", "--type=bool", FETCH_AFTER_ROLLBACK], repository.git);
  if (setting.stdout.trim() === "true") return lost.message;
  throw new TrunksError("damaged", `${lost.message}\nThis clone holds some of it, so nothing was fetched or pruned.`, {
    data: { lost: lost.refs },
  });
}

/**
 * For work without Git, which holds no copy of the commit that it builds on. Throws if a rollback has lost that commit,
 * so that a pull does not take the files back in silence, and a push does not report them as stored.
 */
export async function requireBaseKept(trunk: TrunkRepo, base: string | null): Promise<void> {
  if (!base || !trunk.rollback.read(trunk.state) || (await trunk.reader().has([base])).has(base)) return;
  const lost = await findLostWork(trunk);
  if (lost?.refs.length) throw new TrunksError("damaged", lost.message, { data: { lost: lost.refs } });
}

/** The local copies of lost refs that a fetch would move back or prune, each under the trunk's name for it. */
export async function endangeredRefs(
  trunk: TrunkRepo,
  repository: Repository,
  lost: readonly SeenRef[],
): Promise<SeenRef[]> {
  if (lost.length === 0) return [];
  const [listing, bare] = await Promise.all([
    listLocalRefs(repository),
    tryGit(["config", "--type=bool", "core.bare"], repository.git),
  ]);
  const isBare = bare.stdout.trim() === "true";
  const names = new Set(lost.map(({ ref }) => ref));
  const copies = [...listing].flatMap(([local, id]) => {
    // A fetch leaves a work tree's own branches alone.
    if (local.startsWith(BRANCHES) && !isBare) return [];
    const ref = local.replace(/^refs\/remotes\/[^/]+\//, BRANCHES);
    if (names.has(ref)) return { ref, id };
    // The name of a remote may have a slash in it.
    return lost.filter(
      (seen) => seen.id === id && local.startsWith("refs/remotes/") && local.endsWith(`/${shortName(seen.ref)}`),
    );
  });

  const { refs } = trunk.state;
  const differing = copies.filter(({ ref, id }) => refs.get(ref)?.id !== id);
  const held = await trunk.reader().has(differing.map(({ id }) => id));
  const seenIds = new Set(lost.map(({ id }) => id));
  return differing.filter(({ ref, id }) => !refs.has(ref) || seenIds.has(id) || !held.has(id));
}
