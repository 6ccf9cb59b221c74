import { TrunksError } from "../errors.ts";
import { BRANCHES, TAGS } from "../git/ref-name.ts";
import type { Ref } from "./state.ts";
import type { TrunkRepo } from "./trunk.ts";

export interface Resolved extends Ref {
  /** The full name, unless an object id was given. */
  ref?: string;
}

/** What a full ref name, a branch, a tag, `HEAD` or a whole object id stands for in `trunk.state`, tried in that order. */
export function resolveRevision({ name, state }: TrunkRepo, revision: string = "HEAD"): Resolved {
  const candidates =
    revision === "HEAD" ? [state.defaultBranch ?? ""] : [revision, BRANCHES + revision, TAGS + revision];
  for (const ref of candidates) {
    const value = state.refs.get(ref);
    if (value) return { ref, ...value };
  }
  if (/^[0-9a-f]+$/i.test(revision) && revision.length === (state.objectFormat === "sha1" ? 40 : 64)) {
    return { id: revision.toLowerCase() };
  }
  const what = revision === "HEAD" ? "no default branch yet. Push one first" : `no branch, tag or commit "${revision}"`;
  throw new TrunksError("not_found", `repo "${name}" has ${what}.`);
}
