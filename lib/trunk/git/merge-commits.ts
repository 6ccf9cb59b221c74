import { mkdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { inflateSync } from "node:zlib";
import { systemCode, TrunksError } from "../../errors.ts";
import { git, tryGit } from "../../git/git.ts";
import { decodeName } from "../../git/ref-name.ts";
import { createRepository, type Repository } from "../../git/repository.ts";
import { mergeBases } from "../../objects/history.ts";
import type { GitObject } from "../../objects/object.ts";
import { packOf } from "../../objects/pack-stream.ts";
import { compareTrees, rootOf } from "../../objects/paths.ts";
import { MODE, parseTree } from "../../objects/tree.ts";
import { withScratch } from "../../scratch.ts";
import type { Trunk } from "../trunk.ts";
import { fetchIntoRepository } from "./fetch.ts";
import { indexPack } from "./index-segments.ts";

/** The merged tree with the trees and blobs that the merge made, or else the files that conflict. */
export type CommitMerge = { tree: string; objects: GitObject[] } | { conflicts: string[] };

/** The result must be the same on every machine, so no setting of this machine or its user applies. */
const NO_SETTINGS = {
  GIT_CONFIG_NOSYSTEM: "1",
  GIT_CONFIG_GLOBAL: undefined,
  GIT_CONFIG_COUNT: undefined,
  GIT_CONFIG_PARAMETERS: undefined,
  GIT_ATTR_NOSYSTEM: "1",
  XDG_CONFIG_HOME: undefined,
  HOME: undefined,
};

/** Merges two commits of a trunk as `git merge` would, renames included. It changes nothing in the trunk. */
export async function mergeCommits(trunk: Trunk, ours: string, theirs: string): Promise<CommitMerge> {
  const reader = trunk.reader();
  const bases = await mergeBases(reader, ours, theirs);
  const [base] = bases;
  if (!base) throw new TrunksError("invalid", `the commits ${ours} and ${theirs} share no history.`);
  if (bases.includes(ours)) return { tree: await rootOf(reader, theirs), objects: [] };
  if (bases.includes(theirs)) return { tree: await rootOf(reader, ours), objects: [] };
  const merged = bases.length === 1 ? await mergeChangedFiles(trunk, base, ours, theirs) : undefined;
  return merged ?? mergeWithHistory(trunk, ours, theirs);
}

/**
 * The usual way, which reads only the files that either side changed, and no large ones. It gives nothing if Git turns
 * out to need more, or is older than 2.38.
 */
function mergeChangedFiles(trunk: Trunk, base: string, ours: string, theirs: string): Promise<CommitMerge | undefined> {
  const reader = trunk.reader();
  return withMergeRepository(trunk, async (repository) => {
    const differences = await Promise.all([ours, theirs].map((side) => compareTrees(reader, base, side)));
    const ids = differences.flatMap(({ objects }) => [...objects]).filter((id) => !trunk.state.large.has(id));
    await indexPack(repository, packOf(reader, new Set(ids)));
    // Three commits with the same trees stand in for the history, which Git would only walk to find the merge base.
    const standIn = async (commit: string, ...parents: string[]): Promise<string> =>
      git(["commit-tree", "-m", commit, ...parents, await rootOf(reader, commit)], repository.git);
    const root = await standIn(base);
    const [left, right] = await Promise.all([standIn(ours, "-p", root), standIn(theirs, "-p", root)]);
    return mergeTree(repository, left, right);
  });
}

function mergeWithHistory(trunk: Trunk, ours: string, theirs: string): Promise<CommitMerge> {
  return withMergeRepository(trunk, async (repository, folder) => {
    await fetchIntoRepository(trunk, repository, [ours, theirs]);
    return (await mergeTree(repository, ours, theirs)) ?? mergeInWorkTree(repository, folder, ours, theirs);
  });
}

function withMergeRepository<Result>(
  trunk: Trunk,
  work: (repository: Repository, folder: string) => Promise<Result>,
): Promise<Result> {
  return withScratch(async (folder) => {
    const repository = await createRepository(join(folder, "git"), trunk.state.objectFormat);
    const config = { "user.name": "Trunks", "user.email": "trunks@localhost" };
    return work({ ...repository, git: { env: { ...repository.git.env, ...NO_SETTINGS }, config } }, folder);
  });
}

async function mergeTree(repository: Repository, ours: string, theirs: string): Promise<CommitMerge | undefined> {
  const args = ["merge-tree", "--write-tree", "--name-only", "--no-messages", "-z", ours, theirs];
  const { status, stdout, stderr } = await tryGit(args, { ...repository.git, encoding: "latin1" });
  const [tree = "", ...conflicts] = namesIn(stdout);
  // Git may report a file that it could not read and carry on, so only a silent merge counts.
  if (status > 1 || stderr !== "" || !/^[0-9a-f]{40,64}$/.test(tree)) return undefined;
  return status === 1 ? { conflicts } : { tree, objects: await newObjects(repository, tree) };
}

/** For Git before 2.38, which can merge only in a work tree. */
async function mergeInWorkTree(
  repository: Repository,
  folder: string,
  ours: string,
  theirs: string,
): Promise<CommitMerge> {
  const cwd = join(folder, "files");
  await mkdir(cwd);
  const options = { ...repository.git, cwd, env: { ...repository.git.env, GIT_WORK_TREE: cwd } };
  await git(["checkout", "--quiet", "--detach", ours], options);
  const { status, stderr } = await tryGit(["merge", "--quiet", "--no-ff", "--no-commit", theirs], options);
  if (status === 0) {
    const tree = await git(["write-tree"], options);
    return { tree, objects: await newObjects(repository, tree) };
  }
  const unmerged = await git(["diff", "--name-only", "--diff-filter=U", "-z"], { ...options, encoding: "latin1" });
  if (unmerged === "") throw new TrunksError("git_failed", `git merge failed: ${stderr.trim()}`);
  return { conflicts: namesIn(unmerged) };
}

function namesIn(output: string): string[] {
  const names = output.split("\0").filter(Boolean);
  return [...new Set(names.map((name) => decodeName(Buffer.from(name, "latin1"))))];
}

/** What came from the trunk is in packs, so the objects that the merge made are the loose ones. */
async function newObjects(repository: Repository, root: string): Promise<GitObject[]> {
  const objects: GitObject[] = [];
  const ids = new Set([root]);
  for (const id of ids) {
    const object = await readLoose(repository, id);
    if (!object) continue;
    objects.push(object);
    const entries = object.type === "tree" ? parseTree(object.body, repository.objectFormat) : [];
    for (const entry of entries) if (entry.mode !== MODE.submodule) ids.add(entry.id);
  }
  return objects;
}

async function readLoose({ objects }: Repository, id: string): Promise<GitObject | undefined> {
  try {
    const bytes = inflateSync(await readFile(join(objects, id.slice(0, 2), id.slice(2))));
    const type = bytes.toString("latin1", 0, 4) === "tree" ? "tree" : "blob";
    return { type, body: bytes.subarray(bytes.indexOf(0) + 1) };
  } catch (error) {
    if (systemCode(error) === "ENOENT") return undefined;
    throw error;
  }
}
