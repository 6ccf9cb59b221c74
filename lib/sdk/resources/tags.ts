import { shortName, TAGS } from "../../git/ref-name.ts";
import { type List, type PageOptions, pageOf } from "../../page.ts";
import {
  checkedMessage,
  createAnnotatedTag,
  createRef,
  deleteRef,
  refsUnder,
  requireRef,
  type TrunkRepo,
  tagRef,
} from "../../trunk/index.ts";
import { commitIn } from "../../workspace/checked-out.ts";
import type { ClientScope, Deleted, InRepo, Named, Tag } from "../types.ts";
import { actorIn, usingRepo } from "./scope.ts";

export class Tags {
  readonly #scope: ClientScope;

  constructor(scope: ClientScope) {
    this.#scope = scope;
  }

  /** `at` is a branch, tag or commit; default: the default branch. With a `message` the tag is annotated. */
  create(options: Named & { at?: string; message?: string }): Promise<Tag> {
    return usingRepo(this.#scope, options, ["name", "at", "message"], async (trunk) => {
      const ref = tagRef(options.name);
      const [id, actor] = await Promise.all([commitIn(this.#scope.cwd, trunk, options.at), actorIn(this.#scope)]);
      if (options.message === undefined) await createRef(trunk, ref, { id }, actor);
      else await createAnnotatedTag(trunk, ref, id, checkedMessage(options.message), actor);
      return viewOf(trunk, ref);
    });
  }

  /** Sorted by name. */
  list(options: InRepo & PageOptions = {}): Promise<List<Tag>> {
    return usingRepo(this.#scope, options, ["limit", "offset"], async (trunk) => {
      const tags = refsUnder(trunk, TAGS).map((ref) => viewOf(trunk, ref));
      return pageOf(tags, options);
    });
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

function viewOf(trunk: TrunkRepo, ref: string): Tag {
  const { id, peeled } = requireRef(trunk, ref);
  return { object: "tag", name: shortName(ref), sha: peeled ?? id, annotated: peeled !== undefined };
}
