import type { Identity } from "../../git/identity.ts";
import { shortName, TAGS } from "../../git/ref-name.ts";
import { type GitObject, objectId } from "../../objects/object.ts";
import { packObjects } from "../../objects/pack-writer.ts";
import { formatTag } from "../../objects/tag.ts";
import { type List, type PageOptions, pageOf } from "../../page.ts";
import { checkedMessage, signNow } from "../../trunk/branch/commits.ts";
import { tagRef } from "../../trunk/names.ts";
import { requireHeld } from "../../trunk/push.ts";
import type { Trunk } from "../../trunk/trunk.ts";
import type { Deleted, InRepo, Named, Scope, Tag } from "../types.ts";
import { actorIn, commitIn, createRef, deleteRef, refsUnder, requireRef, usingRepo } from "./refs.ts";

export class Tags {
  readonly #scope: Scope;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  /** `at` is a branch, tag or commit; default: the default branch. With a `message` the tag is annotated. */
  create(options: Named & { at?: string; message?: string }): Promise<Tag> {
    return usingRepo(this.#scope, options, ["name", "at", "message"], async (trunk) => {
      const ref = tagRef(options.name);
      const [id, actor] = await Promise.all([commitIn(this.#scope, trunk, options.at), actorIn(this.#scope)]);
      if (options.message === undefined) await createRef(trunk, ref, { id }, actor);
      else await createAnnotated(trunk, ref, id, checkedMessage(options.message), actor);
      return viewOf(trunk, ref);
    });
  }

  /** By name. */
  list(options: InRepo & PageOptions = {}): Promise<List<Tag>> {
    return usingRepo(this.#scope, options, ["limit", "offset"], async (trunk) =>
      pageOf(
        refsUnder(trunk, TAGS).map((ref) => viewOf(trunk, ref)),
        options,
      ),
    );
  }

  get(options: Named): Promise<Tag> {
    return usingRepo(this.#scope, options, ["name"], async (trunk) => viewOf(trunk, tagRef(options.name)));
  }

  async delete(options: Named): Promise<Deleted<"tag">> {
    const ref = tagRef(options.name);
    await usingRepo(this.#scope, options, ["name"], async (trunk) => deleteRef(trunk, ref, await actorIn(this.#scope)));
    return { object: "tag", name: options.name, deleted: true };
  }
}

function createAnnotated(trunk: Trunk, ref: string, commit: string, message: string, tagger: Identity): Promise<void> {
  const { objectFormat } = trunk.state;
  const body = formatTag({ object: commit, type: "commit", name: shortName(ref), tagger: signNow(tagger), message });
  const tag: GitObject = { type: "tag", body };
  const id = objectId(objectFormat, tag);
  return createRef(trunk, ref, { id, peeled: commit }, tagger, async (_, store) => {
    await requireHeld(trunk, [commit]);
    await store({ kind: "objects", ...packObjects(objectFormat, [tag]), tips: [id], roots: [], bases: [commit] });
    return [];
  });
}

function viewOf(trunk: Trunk, ref: string): Tag {
  const { id, peeled } = requireRef(trunk, ref);
  return { object: "tag", name: shortName(ref), sha: peeled ?? id, annotated: peeled !== undefined };
}
