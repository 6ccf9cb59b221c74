import { readFile } from "node:fs/promises";
import * as v from "valibot";
import { parseJson } from "../../lib/ci/json.ts";
import { TrunksError } from "../../lib/errors.ts";
import { BRANCHES, TAGS } from "../../lib/git/ref-name.ts";
import type { RemoteRefs } from "../../lib/git/remote-refs.ts";
import { objectIdSchema } from "../../lib/objects/segment.ts";
import { knownIds, type TrunkRepo } from "../../lib/trunk/index.ts";

export interface Revision {
  /** The full name, unless a commit was asked for. */
  ref?: string;
  /** A commit, or an annotated tag. */
  id: string;
}

/** What the input `ref` stands for: a whole id, a full name, a branch, or else a tag. */
export function chooseRevision(repo: string, { refs, defaultBranch }: RemoteRefs, given: string = "HEAD"): Revision {
  if (v.is(objectIdSchema, given.toLowerCase())) return { id: given.toLowerCase() };
  for (const ref of given === "HEAD" ? [defaultBranch ?? ""] : [given, BRANCHES + given, TAGS + given]) {
    const found = refs.get(ref);
    if (found) return { ref, id: found.id };
  }
  const hint = /^[0-9a-f]{4,}$/i.test(given) ? " A commit needs its whole id." : "";
  const what = given === "HEAD" ? 'no default branch. Give the input "ref".' : `no branch or tag "${given}".${hint}`;
  throw new TrunksError("not_found", `The repo "${repo}" has ${what}`);
}

/** The commit and ref that the run is for, as the environment names them. */
export function eventCommit(): Revision | undefined {
  const { GITHUB_REF: name, GITHUB_SHA: commit } = process.env;
  if (!commit || !v.is(objectIdSchema, commit)) return undefined;
  return { ref: name && !name.startsWith("refs/") ? BRANCHES + name : name || undefined, id: commit };
}

/** The commit that started the run, even if its ref has moved since. */
export async function eventRevision(trunk: TrunkRepo): Promise<Revision | undefined> {
  const event = eventCommit();
  if (!event) return undefined;
  const { ref, id: commit } = event;
  const now = trunk.state.refs.get(ref ?? "");
  if (now && (now.peeled ?? now.id) === commit) return { ref, id: now.id };

  const tag = ref?.startsWith(TAGS) ? await pushedObject() : undefined;
  for (const id of tag ? [tag, commit] : [commit]) {
    if (knownIds(trunk.state).has(id) || (await trunk.reader().has([id])).has(id)) return { ref, id };
  }
  const remedy = 'Push it there first, or say what to check out with the input "ref".';
  throw new TrunksError("not_found", `The repo "${trunk.name}" lacks ${commit}, which this run is for. ${remedy}`);
}

/** If an annotated tag has moved since the push, only the event file still has the old tag object's id. */
async function pushedObject(): Promise<string | undefined> {
  const text = await readFile(process.env.GITHUB_EVENT_PATH ?? "", "utf8").catch(() => "");
  return parseJson(v.object({ after: objectIdSchema }), text)?.after;
}
