import { hostname } from "node:os";
import { TrunksError } from "../../errors.ts";
import type { GitIdentity } from "../../git/identity.ts";
import { BRANCHES, isRefName } from "../../git/ref-name.ts";
import { type CommitObject, parseCommit } from "../../objects/commit.ts";
import { HIDDEN_REFS } from "../../objects/repo-view.ts";
import { commitTime, push, type TrunkRepo } from "../../trunk/index.ts";
import type { SavedWork } from "../shapes.ts";

/**
 * Each save is a commit on `refs/trunks/saved/<id>`, whose tree has the files as they were. Its first parent is the
 * commit that they build on. The others are a stash's own commit, what an unfinished merge brings in, and the save
 * before it, so that an upload holds only what is new. Its message says what it is a save of.
 */
export const SAVED_REFS = `${HIDDEN_REFS}saved/`;

export interface SaveDetails extends Pick<SavedWork, "kind" | "branch" | "base"> {
  /** The commits that an unfinished merge brings in. */
  merging: string[];
}

export function saveMessage({ kind, branch, base, merging }: SaveDetails, folder: string): string {
  const trailers = {
    Branch: branch,
    Base: base,
    Merging: merging.join(" "),
    Kind: kind,
    Host: hostname(),
    Folder: folder,
  };
  const lines = Object.entries(trailers).flatMap(([name, value]) => (value ? `${name}: ${value}\n` : []));
  return `Saved work\n\n${lines.join("")}`;
}

function trailerOf({ message }: CommitObject, name: string): string | undefined {
  return new RegExp(`^${name}: (.*)$`, "m").exec(message)?.[1];
}

/** Anyone who can push can write a save, so only a valid branch name and the commit's own parents are trusted. */
export function parseSaveDetails(commit: CommitObject): SaveDetails {
  const [kind, branch, base, merging] = ["Kind", "Branch", "Base", "Merging"].map((name) => trailerOf(commit, name));
  return {
    kind: kind === "branch" || kind === "stash" ? kind : "folder",
    branch: branch && isRefName(BRANCHES + branch) && !branch.startsWith("-") ? branch : null,
    base: commit.parents.find((parent) => parent === base) ?? null,
    merging: commit.parents.filter((parent) => merging?.split(" ").includes(parent)),
  };
}

/** The saves as of the last read: those of folders first, then branches and stashes, each group newest first. */
export async function listSaved(trunk: TrunkRepo): Promise<SavedWork[]> {
  const refs = [...trunk.state.refs].filter(([ref]) => ref.startsWith(SAVED_REFS));
  const saved = refs.map(async ([ref, { id: sha }]): Promise<SavedWork> => {
    const commit = parseCommit(await trunk.reader().body(sha, "commit"));
    const { kind, branch, base } = parseSaveDetails(commit);
    return {
      object: "saved_work",
      id: ref.slice(SAVED_REFS.length),
      kind,
      branch,
      base,
      sha,
      author: { name: commit.author.name, email: commit.author.email },
      host: trailerOf(commit, "Host") ?? "",
      folder: trailerOf(commit, "Folder") ?? null,
      saved_at: commitTime(commit.author.time),
    };
  });
  const rank = ({ kind }: SavedWork): number => (kind === "folder" ? 0 : 1);
  return (await Promise.all(saved)).sort((a, b) => rank(a) - rank(b) || b.saved_at.localeCompare(a.saved_at));
}

/** Selects the save with this id. Without an id it selects all saves, provided that they come from one folder. */
export function chooseSaved(all: readonly SavedWork[], id: string | undefined): [SavedWork, ...SavedWork[]] {
  const [found, ...rest] = all.filter((saved) => id === undefined || saved.id === id);
  if (!found) {
    throw new TrunksError("not_found", `there is no saved work${id ? ` "${id}"` : ""}. See: trunks saved list`);
  }
  const branches = [found, ...rest].flatMap(({ branch }) => branch ?? []);
  const fitTogether =
    rest.every(({ kind, folder }) => kind !== "folder" && folder === found.folder) &&
    new Set(branches).size === branches.length;
  if (fitTogether) return [found, ...rest];
  const message = `say which saved work: ${all.map((saved) => saved.id).join(", ")}. See: trunks saved list`;
  throw new TrunksError("usage", message);
}

/** Deletes saves, except those that were updated in the meantime. Returns whether all were deleted. */
export async function dropSaves(
  trunk: TrunkRepo,
  saves: readonly Pick<SavedWork, "id" | "sha">[],
  pusher: GitIdentity,
): Promise<boolean> {
  const updates = saves.map(({ id, sha }) => ({ ref: SAVED_REFS + id, old: sha, new: null }));
  return updates.length === 0 || (await push(trunk, { updates, pusher })).refusals.size === 0;
}

export function unpushedWorkError(what: string): TrunksError {
  return new TrunksError("conflict", `this folder has ${what}. Push them first, or restore into a new mount.`);
}
