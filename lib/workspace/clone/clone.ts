import { TrunksError } from "../../errors.ts";
import { git, tryGit } from "../../git/git.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { openLocalRepository, type Repository } from "../../git/repository.ts";
import {
  findTrunksRemote,
  findWorkTree,
  openRemote,
  openStorage,
  remoteAddress,
  TrunkRepo,
  type TrunksRemote,
  usingStorage,
  type WorkTree,
} from "../../trunk/index.ts";

/** A work tree that has a trunks remote. */
export interface Clone extends WorkTree {
  remote: TrunksRemote;
  /** The storage as it was given. A URL may hold credentials, which the remote never does. */
  access?: string;
}

export async function findClone(folder: string = "."): Promise<Clone> {
  const tree = findWorkTree(folder);
  const remote = tree && (await findTrunksRemote(tree.root));
  if (tree && remote) return { ...tree, remote };
  const fault = tree ? `${tree.root} has no trunks remote` : "this folder is not a mount or a Git work tree";
  throw new TrunksError("not_found", `${fault}. Set it up with: trunks init, or: trunks mount --repo NAME`);
}

export function repoOf({ remote }: Clone): string {
  return remoteAddress(remote.url).repo;
}

/** Makes no request. Close `trunk.storage` when done. */
export async function trunkOf(clone: Clone): Promise<TrunkRepo> {
  return clone.access ? new TrunkRepo(await openStorage(clone.access), repoOf(clone)) : openRemote(clone.remote.url);
}

/** Runs `work` on the clone's trunk, which has just been read and need not exist. */
export async function usingTrunkOf<Result>(clone: Clone, work: (trunk: TrunkRepo) => Promise<Result>): Promise<Result> {
  const trunk = await trunkOf(clone);
  return usingStorage(trunk.storage, async () => {
    await trunk.refresh();
    const result = await work(trunk);
    trunk.cacheHead();
    return result;
  });
}

export function repositoryOf({ git }: WorkTree): Promise<Repository> {
  return openLocalRepository(git.cwd, git.env);
}

/** The path of something in the repository's own folder. */
export function gitPath(tree: WorkTree, name: string): Promise<string> {
  return git(["rev-parse", "--path-format=absolute", "--git-path", name], tree.git);
}

export interface CloneHead {
  /** `null` when detached. */
  branch: string | null;
  /** `null` before the first commit. */
  sha: string | null;
}

export async function headOf(tree: WorkTree): Promise<CloneHead> {
  const [symbolic, sha] = await Promise.all([
    tryGit(["symbolic-ref", "--quiet", "HEAD"], tree.git),
    resolveLocal(tree, "HEAD"),
  ]);
  if (symbolic.status > 1) throw new TrunksError("git_failed", `${tree.root}: ${symbolic.stderr.trim()}`);
  return { branch: symbolic.stdout.trim().slice(BRANCHES.length) || null, sha };
}

export async function currentBranch(tree: WorkTree): Promise<{ branch: string; sha: string | null }> {
  const { branch, sha } = await headOf(tree);
  if (branch) return { branch, sha };
  throw new TrunksError("invalid", "no branch is checked out. Start one here with: git switch --create NAME");
}

export async function resolveLocal(tree: WorkTree, name: string): Promise<string | null> {
  return (await tryGit(["rev-parse", "--quiet", "--verify", name], tree.git)).stdout.trim() || null;
}

export function trackingRef({ remote }: Clone, branch: string): string {
  return `refs/remotes/${remote.name}/${branch}`;
}

/** The repository's own settings. Sections and keys are in lower case. */
export async function localSettings(tree: WorkTree): Promise<Map<string, string>> {
  const settings = await gitFields(["config", "--local", "--null", "--list"], tree);
  return new Map(settings.map((setting) => setting.split(/\n(.*)/s, 2) as [string, string]));
}

/** The output of a command that ends each field with NUL. */
export async function gitFields(args: readonly string[], tree: Pick<WorkTree, "git">): Promise<string[]> {
  return (await git(args, tree.git)).split("\0").slice(0, -1);
}

/** Sets a branch's upstream to the trunk's branch of the same name, unless it already has an upstream. */
export async function setUpstream(clone: Clone, branch: string): Promise<void> {
  if ((await localSettings(clone)).has(`branch.${branch}.merge`)) return;
  await git(["config", `branch.${branch}.remote`, clone.remote.name], clone.git);
  await git(["config", `branch.${branch}.merge`, BRANCHES + branch], clone.git);
}
