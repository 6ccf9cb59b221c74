// Looks up, creates and deletes one branch or tag, without Git.
import { TrunksError } from "../errors.ts";
import type { GitIdentity } from "../git/identity.ts";
import { BRANCHES, shortName } from "../git/ref-name.ts";
import { type GitObject, objectId } from "../objects/object.ts";
import { packObjects } from "../objects/pack-writer.ts";
import { advertisedRefs } from "../objects/repo-view.ts";
import { formatTag } from "../objects/tag.ts";
import { signatureNow } from "./branch/commits.ts";
import { push, requireHeld, type UploadObjects } from "./push.ts";
import { throwIfRefused } from "./refusals.ts";
import type { Ref } from "./state.ts";
import type { TrunkRepo } from "./trunk.ts";

/** The full names of the visible refs that start with `prefix`, sorted. */
export function refsUnder(trunk: TrunkRepo, prefix: string): string[] {
  return advertisedRefs(trunk.state).flatMap(([ref]) => (ref.startsWith(prefix) ? ref : []));
}

export function requireRef({ name, state }: TrunkRepo, ref: string): Ref {
  const found = state.refs.get(ref);
  if (!found) throw new TrunksError("not_found", `repo "${name}" has no ${describe(ref)}.`, { data: { ref } });
  return found;
}

export async function createRef(
  trunk: TrunkRepo,
  ref: string,
  { id, peeled }: Ref,
  pusher: GitIdentity,
  supply?: UploadObjects,
): Promise<void> {
  const { refusals } = await push(trunk, {
    updates: [{ ref, old: null, new: id, peeled }],
    pusher,
    uploadObjects: supply,
  });
  if (refusals.get(ref)?.reason === "moved") {
    throw new TrunksError("already_exists", `repo "${trunk.name}" has a ${describe(ref)} already.`, { data: { ref } });
  }
  throwIfRefused(refusals);
}

export function createAnnotatedTag(
  trunk: TrunkRepo,
  ref: string,
  commit: string,
  message: string,
  tagger: GitIdentity,
): Promise<void> {
  const { objectFormat } = trunk.state;
  const body = formatTag({
    object: commit,
    type: "commit",
    name: shortName(ref),
    tagger: signatureNow(tagger),
    message,
  });
  const tag: GitObject = { type: "tag", body };
  const id = objectId(objectFormat, tag);
  return createRef(trunk, ref, { id, peeled: commit }, tagger, async (_, store) => {
    await requireHeld(trunk, [commit]);
    await store({ kind: "objects", ...packObjects(objectFormat, [tag]), tips: [id], roots: [], bases: [commit] });
    return [];
  });
}

export async function deleteRef(trunk: TrunkRepo, ref: string, pusher: GitIdentity): Promise<void> {
  const updates = [{ ref, old: requireRef(trunk, ref).id, new: null }];
  throwIfRefused((await push(trunk, { updates, pusher })).refusals);
}

function describe(ref: string): string {
  return `${ref.startsWith(BRANCHES) ? "branch" : "tag"} "${shortName(ref)}"`;
}
