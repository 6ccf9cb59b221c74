import { type CommitObject, parseCommit } from "../../lib/objects/commit.ts";
import type { Signature } from "../../lib/objects/headers.ts";
import { commitsBetween, mergeBase } from "../../lib/objects/history.ts";
import { changedPaths, entryAt, listTreeEntries } from "../../lib/objects/paths.ts";
import { typeOfMode } from "../../lib/objects/tree.ts";
import type { TrunkRepo } from "../../lib/trunk/index.ts";
import { LIMITS } from "../workflow/limits.ts";
import type { WorkflowSource } from "../workflow/model.ts";
import type { EventCommit, EventPerson } from "../workflow/run.ts";
import { errorAt } from "../workflow/template.ts";
import type { Commits, Move } from "./contract.ts";
import { unlessUnreadable } from "./faults.ts";

/** An event holds at most this many of a push's commits. */
const MOST_COMMITS = 20;

/** Reads a repo's objects straight from storage, with no clone. */
export function commitsOf(trunk: TrunkRepo, openRepository?: WorkflowSource["openRepository"]): Commits {
  return {
    source: (sha) => ({ ...sourceAt(trunk, sha), openRepository }),
    commits: (move) => commitsIn(trunk, move),
    // What a ref held before a force push may be gone, and what a tag held need not be a commit.
    changedPaths: (move) => unlessUnreadable(pathsIn(trunk, move)),
    changedSinceMergeBase: ({ baseSha, headSha }) =>
      unlessUnreadable(
        mergeBase(trunk.reader(), baseSha, headSha).then((base) => changedPaths(trunk.reader(), base, headSha)),
      ),
  };
}

/** The files of a commit. */
export function sourceAt(trunk: TrunkRepo, sha: string): WorkflowSource {
  return {
    async listFolder(path) {
      const entries = await listTreeEntries(trunk.reader(), sha, path);
      return entries?.filter(({ mode }) => typeOfMode(mode) === "blob").map(({ name }) => name);
    },
    async readFile(path) {
      const reader = trunk.reader();
      const entry = await entryAt(reader, sha, path);
      if (!entry || typeOfMode(entry.mode) !== "blob") return undefined;
      if ((await reader.size(entry.id)) <= LIMITS.fileSize) return reader.body(entry.id, "blob");
      const fault = `The file is larger than the limit of ${LIMITS.fileSize / 1024} KiB.`;
      throw errorAt({ file: path, line: 1, column: 1 }, fault, "limit_exceeded");
    },
  };
}

async function commitsIn(trunk: TrunkRepo, { ref, sha, before }: Move): Promise<EventCommit[]> {
  const reader = trunk.reader();
  const { type, body } = await reader.read(sha);
  if (type !== "commit") return [];
  const head = { id: sha, ...parseCommit(body) };
  const isAlone = !before || ref.startsWith("refs/tags/") || head.parents.join() === before;
  const pushed = isAlone
    ? []
    : await unlessUnreadable(commitsBetween(reader, { from: sha, exclude: before, limit: MOST_COMMITS }));
  return [...(pushed ?? []).filter(({ id }) => id !== sha).reverse(), head].map(describeCommit);
}

/** A new branch is compared with the commit at which it left the default branch. */
async function pathsIn(trunk: TrunkRepo, { sha, before }: Move): Promise<string[] | undefined> {
  const reader = trunk.reader();
  if (before) return changedPaths(reader, before, sha);
  const main = trunk.state.refs.get(trunk.state.defaultBranch ?? "")?.id;
  const base = main && (await mergeBase(reader, main, sha));
  // The default branch holds the commit, by now or from the start, so every file counts as new.
  return changedPaths(reader, base === sha ? undefined : base, sha);
}

function describeCommit({ id, tree, message, author, committer }: CommitObject & { id: string }): EventCommit {
  const person = ({ name, email }: Signature): EventPerson => ({ name, email });
  const timestamp = new Date(Math.min(committer.time * 1000, 8.64e15)).toISOString();
  return { id, tree, message, timestamp, author: person(author), committer: person(committer) };
}
