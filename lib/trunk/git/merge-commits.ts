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
import { LocalObjects } from "../branch/local-objects.ts";
import type { MergeRequest, MergeResult } from "../merge/three-way.ts";
import type { TrunkRepo } from "../trunk.ts";
import { fetchIntoRepository } from "./fetch.ts";
import { indexPack } from "./index-segments.ts";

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

/** Returns the merged tree with the trees and blobs that the merge created, or else the paths that conflict. */
export async function mergeCommits(
  trunk: TrunkRepo,
  ours: string,
  theirs: string,
): Promise<{ tree: string; objects: GitObject[] } | { conflicts: string[] }> {
  const objects = await LocalObjects.open(trunk);
  const { tree, conflicts } = await mergeWithGit(objects, { ours, theirs });
  return tree ? { tree, objects: await objects.readMany([...objects.local.keys()]) } : { conflicts };
}

/** Merges two commits of a trunk as `git merge` would, renames included. See ../merge/three-way.ts for the contract. */
export async function mergeWithGit(objects: LocalObjects, { ours, theirs }: MergeRequest): Promise<MergeResult> {
  const reader = objects.trunk.reader();
  const bases = await mergeBases(reader, ours, theirs);
  const [base] = bases;
  if (!base) throw new TrunksError("invalid", `the commits ${ours} and ${theirs} share no history.`);
  if (bases.includes(ours)) return { tree: await rootOf(reader, theirs), conflicts: [] };
  if (bases.includes(theirs)) return { tree: await rootOf(reader, ours), conflicts: [] };
  const merged = bases.length === 1 ? await mergeChangedFiles(objects, base, { ours, theirs }) : undefined;
  return (
    merged ??
    inScratchRepository(objects, async (repository, folder) => {
      await fetchIntoRepository(objects.trunk, repository, [ours, theirs]);
      return (await mergeTree(repository, ours, theirs)) ?? mergeInWorkTree(repository, folder, { ours, theirs });
    })
  );
}

/**
 * The fast path, which downloads only the files that either side changed, and no large ones. It returns `undefined` if
 * Git turns out to need more, or is older than 2.38.
 */
function mergeChangedFiles(
  objects: LocalObjects,
  base: string,
  { ours, theirs }: MergeRequest,
): Promise<MergeResult | undefined> {
  const { trunk } = objects;
  const reader = trunk.reader();
  return inScratchRepository(objects, async (repository) => {
    const differences = await Promise.all([ours, theirs].map((side) => compareTrees(reader, base, side)));
    const ids = differences.flatMap((side) => [...side.objects]).filter((id) => !trunk.state.large.has(id));
    await indexPack(repository, packOf(reader, new Set(ids)));
    // Three commits with the same trees stand in for the history, which Git would only walk to find the merge base.
    const standIn = async (commit: string, ...parents: string[]): Promise<string> =>
      git(["commit-tree", "-m", commit, ...parents, await rootOf(reader, commit)], repository.git);
    const root = await standIn(base);
    const [left, right] = await Promise.all([standIn(ours, "-p", root), standIn(theirs, "-p", root)]);
    return mergeTree(repository, left, right);
  });
}

/** Runs a merge in a new, empty repository, and adds the objects that it created to `objects`. */
function inScratchRepository<Result extends MergeResult | undefined>(
  objects: LocalObjects,
  merge: (repository: Repository, folder: string) => Promise<Result>,
): Promise<Result> {
  return withScratch(async (folder) => {
    const repository = await createRepository(join(folder, "git"), objects.trunk.state.objectFormat);
    const config = { "user.name": "Trunks", "user.email": "trunks@localhost" };
    const git = { env: { ...repository.git.env, ...NO_SETTINGS }, config };
    const result = await merge({ ...repository, git }, folder);
    if (result?.tree) await copyNewObjects(repository, result.tree, objects);
    return result;
  });
}

async function mergeTree(repository: Repository, ours: string, theirs: string): Promise<MergeResult | undefined> {
  const args = ["merge-tree", "--write-tree", "--name-only", "--no-messages", "-z", ours, theirs];
  const { status, stdout, stderr } = await tryGit(args, { ...repository.git, encoding: "latin1" });
  const [tree = "", ...conflicts] = namesIn(stdout);
  // Git may report a file that it could not read and carry on, so only a silent merge counts.
  if (status > 1 || stderr !== "" || !/^[0-9a-f]{40,64}$/.test(tree)) return undefined;
  return status === 1 ? { conflicts } : { tree, conflicts: [] };
}

/** For Git before 2.38, which can merge only in a work tree. */
async function mergeInWorkTree(
  repository: Repository,
  folder: string,
  { ours, theirs }: MergeRequest,
): Promise<MergeResult> {
  const cwd = join(folder, "files");
  await mkdir(cwd);
  const options = { ...repository.git, cwd, env: { ...repository.git.env, GIT_WORK_TREE: cwd } };
  await git(["checkout", "--quiet", "--detach", ours], options);
  const { status, stderr } = await tryGit(["merge", "--quiet", "--no-ff", "--no-commit", theirs], options);
  if (status === 0) return { tree: await git(["write-tree"], options), conflicts: [] };
  const unmerged = await git(["diff", "--name-only", "--diff-filter=U", "-z"], { ...options, encoding: "latin1" });
  if (unmerged === "") throw new TrunksError("git_failed", `git merge failed: ${stderr.trim()}`);
  return { conflicts: namesIn(unmerged) };
}

function namesIn(output: string): string[] {
  const names = output.split("\0").filter(Boolean);
  return [...new Set(names.map((name) => decodeName(Buffer.from(name, "latin1"))))];
}

/** Everything from the trunk arrived in packs, so the loose objects are the ones that the merge created. */
async function copyNewObjects(repository: Repository, root: string, objects: LocalObjects): Promise<void> {
  const ids = new Set([root]);
  for (const id of ids) {
    const object = await readLoose(repository, id);
    if (!object) continue;
    await objects.add(object);
    const entries = object.type === "tree" ? parseTree(object.body, repository.objectFormat) : [];
    for (const entry of entries) if (entry.mode !== MODE.submodule) ids.add(entry.id);
  }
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
