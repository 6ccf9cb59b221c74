import { gitIdentity } from "../../git/identity.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { heldObjects, isLocalAncestor, type Repository } from "../../git/repository.ts";
import { pushFromRepository } from "../git/push.ts";
import { refusalsOf, throwIfRefused } from "../refusals.ts";
import { endangeredRefs } from "../rollback/guard.ts";
import { findLostWork, rescueRef } from "../rollback/lost-work.ts";
import type { SeenRef } from "../rollback/record.ts";
import type { TrunkRepo } from "../trunk.ts";
import { GitSalvage } from "./git-salvage.ts";
import type { RepairContext, RepairPlan } from "./plan.ts";
import { surveySegments } from "./survey-segments.ts";

/** Plans to push back what a rollback has lost. It never forces: work that has been overtaken gets a ref of its own. */
export async function planPushBack(context: RepairContext): Promise<RepairPlan | undefined> {
  const { trunk, clone } = context;
  await trunk.require();
  const lost = (await findLostWork(trunk))?.refs ?? [];
  if (lost.length === 0) return undefined;
  const { repository, held } = await findSource(context, lost);
  if (!repository) return undefined;

  const found = lost.filter(({ id }) => held.has(id));
  const elsewhere = lost.filter(({ id }) => !held.has(id));
  // The clone may have an earlier part of what it lacks.
  const partial = clone ? await endangeredRefs(trunk, clone, elsewhere) : [];
  const targets = new Map<string, SeenRef>();
  for (const seen of [...found, ...partial]) {
    if (targets.get(seen.ref)?.id === seen.id) continue;
    const fits = !targets.has(seen.ref) && (await fitsOwnRef(trunk, repository, seen));
    targets.set(fits ? seen.ref : rescueRef(seen), seen);
  }
  const refspecs = [...targets].map(([ref, { id }]) => ({
    ref,
    source: id,
    expected: trunk.state.refs.get(ref)?.id ?? null,
  }));
  if (refspecs.length === 0) return undefined;

  return {
    steps: [...targets].map(([target, { ref, id }]) =>
      target === ref
        ? `Push ${id} back to ${ref}.`
        : `Push ${id} to ${target}, because ${ref} has moved on without it. Merge the two afterwards.`,
    ),
    gone: elsewhere.map(({ ref, id }) => `${ref} at ${id} is not here. Another clone may have it.`),
    async apply(): Promise<void> {
      const pusher = await gitIdentity(clone?.git);
      throwIfRefused((await pushFromRepository(trunk, repository, { refspecs, pusher })).refusals);
    },
  };
}

/** The clone, if it has everything. Otherwise the lost segments may still be stored, if only the journal went back. */
async function findSource(
  { trunk, clone, folder }: RepairContext,
  lost: readonly SeenRef[],
): Promise<{ repository: Repository | undefined; held: ReadonlySet<string> }> {
  const ids = lost.map(({ id }) => id);
  const held = clone ? await heldObjects(clone, ids) : new Set<string>();
  if (ids.every((id) => held.has(id))) return { repository: clone, held };
  const segments = await surveySegments(trunk.store, trunk.state, []);
  if (segments.orphans.length === 0) return { repository: clone, held };
  // A push reads every blob from the repository, so large files count only if the clone has them.
  const source = { ...trunk.source(), large: new Map() };
  const salvage = await GitSalvage.open({ source, segments, roots: [], clone, folder });
  return { repository: salvage.repository, held: await salvage.whole(ids) };
}

async function fitsOwnRef(trunk: TrunkRepo, repository: Repository, { ref, id }: SeenRef): Promise<boolean> {
  const current = trunk.state.refs.get(ref)?.id;
  if (current === undefined) return refusalsOf(trunk.state, [{ ref, old: null, new: id }], false).size === 0;
  return ref.startsWith(BRANCHES) && isLocalAncestor(repository, current, id);
}
