import { TrunksError } from "../errors.ts";
import { tryGit } from "../git/git.ts";
import { openRemote, openStorage, remoteAddress, usingStorage } from "./open.ts";
import type { Storage } from "./storage.ts";
import { TrunkRepo } from "./trunk.ts";
import { findWorkTree } from "./work-tree.ts";

export interface TrunksRemote {
  name: string;
  url: string;
}

export function isTrunksUrl(url: string): boolean {
  return /^trunks(:\/\/|::|\+)/i.test(url);
}

/** The remotes of the Git repository at `cwd`, if there is one. */
export async function listRemotes(cwd?: string): Promise<TrunksRemote[]> {
  const tree = findWorkTree(cwd);
  const options = tree && tree.mode !== "plain" ? tree.git : { cwd };
  const found = await tryGit(["config", "--null", "--get-regexp", "^remote\\..*\\.url$"], options).catch(
    () => undefined,
  );
  return (found?.stdout ?? "").split("\0").flatMap((setting) => {
    const [, name, url] = /^remote\.(.*)\.url\n(.*)$/s.exec(setting) ?? [];
    return name && url ? { name, url } : [];
  });
}

/** The remote of the repository at `cwd` that is a trunk: `origin`, else `trunks`, else the first. */
export async function findTrunksRemote(cwd?: string): Promise<TrunksRemote | undefined> {
  const remotes = (await listRemotes(cwd)).filter(({ url }) => isTrunksUrl(url));
  return remotes.find(({ name }) => name === "origin") ?? remotes.find(({ name }) => name === "trunks") ?? remotes[0];
}

export interface Selection {
  /** A profile's name or a storage URL. */
  storage?: string;
  repo?: string;
  cwd?: string;
}

/**
 * The repo that `--storage` and `--repo` mean. What is left out comes from the work tree's remote; failing that, from
 * the default profile and `TRUNKS_REPOSITORY`. Makes no request. Close `trunk.storage` when done.
 */
export async function selectTrunk({ storage, repo, cwd }: Selection = {}): Promise<TrunkRepo> {
  const remote = storage && repo ? undefined : await findTrunksRemote(cwd);
  if (remote && !storage) {
    const own = await openRemote(remote.url);
    return repo ? new TrunkRepo(own.storage, repo) : own;
  }
  const name = repo ?? (remote ? remoteAddress(remote.url).repo : process.env.TRUNKS_REPOSITORY);
  if (!name) {
    throw new TrunksError(
      "usage",
      "say which repo with --repo NAME, or run this in a work tree that has a trunks remote.",
    );
  }
  return new TrunkRepo(await openStorage(storage), name);
}

/** The storage that `--storage` means: that one, else the work tree's, else the default. Close it when done. */
export async function selectStorage({ storage, cwd }: Selection = {}): Promise<Storage> {
  const remote = storage ? undefined : await findTrunksRemote(cwd);
  return remote ? (await openRemote(remote.url)).storage : openStorage(storage);
}

/** Runs `work` on the selected repo, which must exist and has just been read. */
export async function usingTrunk<Result>(
  selection: Selection,
  work: (trunk: TrunkRepo) => Promise<Result>,
): Promise<Result> {
  const trunk = await selectTrunk(selection);
  return usingStorage(trunk.storage, async () => {
    await trunk.require();
    const result = await work(trunk);
    trunk.cacheHead();
    return result;
  });
}
