import { TrunksError } from "../../errors.ts";
import { gitIdentity, type Identity } from "../../git/identity.ts";
import { BRANCHES, shortName } from "../../git/ref-name.ts";
import { refuseUnknown } from "../../options.ts";
import { push, type Supply } from "../../trunk/push.ts";
import { advertisedRefs } from "../../trunk/refs.ts";
import { throwIfRefused } from "../../trunk/refusals.ts";
import { commitAt } from "../../trunk/revision.ts";
import { usingTrunk } from "../../trunk/select.ts";
import type { Ref } from "../../trunk/state.ts";
import type { Trunk } from "../../trunk/trunk.ts";
import { findClone, repoOf } from "../../workspace/clone/clone.ts";
import { historyOf } from "../../workspace/operations.ts";
import type { InRepo, Scope } from "../types.ts";

/** Runs `work` on the repo that a call names, or else on the scope's. `known` is the call's other options. */
export async function usingRepo<Result>(
  scope: Scope,
  options: InRepo,
  known: readonly string[],
  work: (trunk: Trunk) => Promise<Result>,
): Promise<Result> {
  refuseUnknown(options, [...known, "repo"]);
  return usingTrunk({ ...scope, repo: options.repo ?? scope.repo }, work);
}

export function actorIn({ cwd }: Scope): Promise<Identity> {
  return gitIdentity({ cwd });
}

/** By name. */
export function refsUnder(trunk: Trunk, prefix: string): string[] {
  return advertisedRefs(trunk.state).flatMap(([ref]) => (ref.startsWith(prefix) ? ref : []));
}

export function requireRef({ name, state }: Trunk, ref: string): Ref {
  const found = state.refs.get(ref);
  if (!found) throw new TrunksError("not_found", `repo "${name}" has no ${describe(ref)}.`, { data: { ref } });
  return found;
}

/** As `commitAt`, but in a work tree of the repo `HEAD` is what is checked out there. */
export async function commitIn({ cwd }: Scope, trunk: Trunk, revision?: string): Promise<string> {
  const clone = revision === "HEAD" ? await findClone(cwd).catch(() => undefined) : undefined;
  if (!clone || repoOf(clone).toLowerCase() !== trunk.name.toLowerCase()) return commitAt(trunk, revision);
  const [head] = (await historyOf(clone).log({ limit: 1 })).data;
  if (!head) throw new TrunksError("not_found", `${clone.root} has no commit yet.`);
  return commitAt(trunk, head.sha);
}

export async function createRef(
  trunk: Trunk,
  ref: string,
  { id, peeled }: Ref,
  pusher: Identity,
  supply?: Supply,
): Promise<void> {
  const { refusals } = await push(trunk, { updates: [{ ref, old: null, new: id, peeled }], pusher, supply });
  if (refusals.get(ref)?.reason === "moved") {
    throw new TrunksError("already_exists", `repo "${trunk.name}" has a ${describe(ref)} already.`, { data: { ref } });
  }
  throwIfRefused(refusals);
}

export async function deleteRef(trunk: Trunk, ref: string, pusher: Identity): Promise<void> {
  const updates = [{ ref, old: requireRef(trunk, ref).id, new: null }];
  throwIfRefused((await push(trunk, { updates, pusher })).refusals);
}

function describe(ref: string): string {
  return `${ref.startsWith(BRANCHES) ? "branch" : "tag"} "${shortName(ref)}"`;
}
