import { hasCode, TrunksError } from "../errors.ts";
import { BRANCHES } from "../git/ref-name.ts";
import { peel } from "../objects/history.ts";
import { summarizeNames } from "../text.ts";
import { resolveRevision } from "./refs.ts";
import type { TrunkRepo } from "./trunk.ts";

/** As in Git, at least four digits. */
const ABBREVIATION = /^[0-9a-f]{4,64}$/i;

/** The commit that a branch, a tag, an id or the start of one leads to. Default: that of the default branch. */
export async function commitAt(trunk: TrunkRepo, revision?: string): Promise<string> {
  const { ref, id } = await resolve(trunk, revision);
  if (ref?.startsWith(BRANCHES)) return id;
  const object = await peel(trunk.reader(), id).catch((cause: unknown) => {
    if (!hasCode(cause, "not_found") || cause.data.object !== id) throw cause;
    throw new TrunksError("not_found", `repo "${trunk.name}" has no commit ${id}. Has it been pushed?`, { cause });
  });
  if (object.type !== "commit") throw new TrunksError("invalid", `"${revision}" is a ${object.type}, not a commit.`);
  return object.id;
}

async function resolve(trunk: TrunkRepo, revision: string | undefined): Promise<{ ref?: string; id: string }> {
  try {
    return resolveRevision(trunk, revision);
  } catch (error) {
    const id = revision && ABBREVIATION.test(revision) && (await expand(trunk, revision.toLowerCase()));
    if (!id) throw error;
    return { id };
  }
}

/** Expands an abbreviated id. Only commits and tags count, so a blob or tree never makes it ambiguous. */
async function expand(trunk: TrunkRepo, start: string): Promise<string | undefined> {
  const reader = trunk.reader();
  const types = await reader.types(await reader.idsStartingWith(start));
  const ids = [...types].flatMap(([id, type]) => (type === "commit" || type === "tag" ? id : [])).sort();
  if (ids.length <= 1) return ids[0];
  throw new TrunksError(
    "invalid",
    `"${start}" is the start of more than one id: ${summarizeNames(ids)}. Give more of it.`,
  );
}
