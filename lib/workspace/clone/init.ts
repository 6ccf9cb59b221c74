import { mkdir, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { deferOriginName, findOriginName } from "../../ci/github-origin.ts";
import { checkRepoName, remoteUrl } from "../../config/address.ts";
import { resolveProfile } from "../../config/profiles.ts";
import { hasCode, messageOf, TrunksError } from "../../errors.ts";
import { git, tryGit } from "../../git/git.ts";
import type { ObjectFormat } from "../../objects/segment.ts";
import { systemFault } from "../../store/backends/backend.ts";
import { isUrl, maskUrl } from "../../store/location.ts";
import {
  findTrunksRemote,
  findWorkTree,
  isTrunksUrl,
  LOCAL_FOLDER,
  listRemotes,
  realFolder,
  remoteAddress,
  type WorkTree,
  workTreeAt,
} from "../../trunk/index.ts";
import { type Clone, localSettings, repositoryOf } from "./clone.ts";

/** Receives warnings and notes for the user, which are not part of the result. */
export type Notify = (note: string) => void;

export interface InitOptions {
  storage?: string;
  /** Default: the folder's name. */
  repo?: string;
}

/** Adds a trunks remote to the current folder's repository, or to a new one. It does not contact the storage. */
export async function initClone({ storage, repo }: InitOptions, notify: Notify): Promise<Clone> {
  const here = realFolder(".");
  const found = await repositoryOwning(here);
  const existing = found && (await findTrunksRemote(found.root));
  const address = existing && remoteAddress(existing.url);
  const name = repo ?? address?.repo ?? nameOfFolder(found?.root ?? here);
  const url =
    existing && !storage && !repo
      ? existing.url
      : remoteUrl(await storageForRemote(storage ?? address?.storage, notify), name);
  const clone = await addTrunksRemote(found ?? (await createWorkTree(workTreeAt(here, "plain"))), url, notify);
  const originName = await findOriginName(clone.root);
  if (originName && originName !== name) {
    await deferOriginName(await repositoryOf(clone), name, originName);
    notify(
      `From the next push on, workflows see this repo as ${originName}, unless it has such a name already. Change it with: trunks repo update --github-repository`,
    );
  }
  return clone;
}

/** An enclosing repository counts only if it tracks files here. It might be a home folder that is kept in Git. */
async function repositoryOwning(folder: string): Promise<WorkTree | undefined> {
  const here = workTreeAt(folder, "plain");
  if ((await tryGit(["rev-parse", "--is-bare-repository"], here.git)).stdout.trim() === "true") return here;
  const tree = findWorkTree(folder);
  if (!tree || tree.root === folder || tree.mode === "virtual") return tree;
  const { stdout } = await tryGit(["ls-files"], { ...tree.git, cwd: folder });
  return stdout === "" ? undefined : tree;
}

function nameOfFolder(folder: string): string {
  const name = basename(folder)
    .replace(/\.git$/i, "")
    .replace(/[^\w.-]+/g, "-")
    .replace(/^[.-]+|-+$/g, "");
  try {
    checkRepoName(name);
    return name;
  } catch {
    throw new TrunksError("usage", `no repo can be named after the folder "${basename(folder)}". Give --repo NAME.`);
  }
}

/** The storage's name or URL for the remote. The profile need not exist yet. */
async function storageForRemote(storage: string | undefined, notify: Notify): Promise<string> {
  try {
    const { name, url } = await resolveProfile(storage);
    return name || url;
  } catch (error) {
    const wanted = storage ?? (process.env.TRUNKS_STORAGE || "primary");
    if (!hasCode(error, "not_found") || isUrl(wanted)) throw error;
    notify(`Before the first push: ${messageOf(error)}`);
    return wanted.toLowerCase();
  }
}

export async function createWorkTree(tree: WorkTree, format?: ObjectFormat, branch = "main"): Promise<WorkTree> {
  const isVirtual = tree.mode === "virtual";
  const folder = isVirtual ? tree.gitDir : dirname(tree.gitDir);
  await mkdir(folder, { recursive: true, mode: isVirtual ? 0o700 : undefined }).catch((cause: unknown) => {
    const message = `cannot make a work tree at ${tree.root}: ${messageOf(cause)}`;
    throw new TrunksError(systemFault(cause).code, message, { cause });
  });
  // This hides the repository from its own work tree, and from any around it.
  if (tree.mode === "no-git") await writeFile(join(tree.root, LOCAL_FOLDER, ".gitignore"), "*\n");
  const flags = [...(format ? [`--object-format=${format}`] : []), ...(isVirtual ? ["--bare", "--template="] : [])];
  await git(["init", "--quiet", `--initial-branch=${branch}`, ...flags], tree.git);
  return tree;
}

/** Gives a repository a remote for the trunk, unless it has one, and makes a plain `git push` work on any branch. */
export async function addTrunksRemote(tree: WorkTree, url: string, notify: Notify): Promise<Clone> {
  const [remotes, settings] = await Promise.all([listRemotes(tree.root), localSettings(tree)]);
  const set = async (key: string, value: string): Promise<void> => {
    if (!settings.has(key.replace(/[^.]+$/, (last) => last.toLowerCase()))) await git(["config", key, value], tree.git);
  };

  let remote = remotes.find((known) => isTrunksUrl(known.url) && isSameTrunk(known.url, url));
  if (!remote) {
    const name = remotes.some((known) => known.name === "origin") ? "trunks" : "origin";
    const other = remotes.find((known) => isTrunksUrl(known.url) || known.name === name);
    if (other) throw folderInUseError(tree, `of ${maskUrl(other.url)}`);
    remote = { name, url };
    await git(["remote", "add", name, url], tree.git);
    if (remotes.length > 0 && !settings.has("remote.pushdefault")) {
      for (const [key, value] of settings) {
        if (/^branch\..+\.remote$/.test(key)) await set(key.replace(/remote$/, "pushRemote"), value);
      }
      await set("remote.pushDefault", name);
    }
    if (name !== "origin") {
      notify(
        `There is an origin already, so the remote is named "trunks". Branches that follow origin still push there; send one to the trunk with: git push trunks`,
      );
    }
  }
  // Git before 2.37 ignores the second, and pushes by the first alone.
  await set("push.default", "current");
  await set("push.autoSetupRemote", "true");
  return { ...tree, remote };
}

export function folderInUseError({ root, mode }: WorkTree, how: string): TrunksError {
  const remedy = mode === "virtual" ? "free this one with: trunks unmount" : "see its remotes with: git remote -v";
  return new TrunksError("already_exists", `${root} is already a work tree ${how}. Use another folder, or ${remedy}`);
}

function isSameTrunk(one: string, other: string): boolean {
  const [a, b] = [remoteAddress(one), remoteAddress(other)];
  return a.storage === b.storage && a.repo.toLowerCase() === b.repo.toLowerCase();
}
