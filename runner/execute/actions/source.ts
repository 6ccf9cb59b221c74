import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { hasCode, TrunksError } from "../../../lib/errors.ts";
import { packageRoot } from "../../../lib/installation.ts";
import type { Store } from "../../../lib/store/store.ts";
import type { Files } from "../../workflow/model.ts";
import type { ExecutorSettings, JobAccess } from "../contract.ts";
import { COMMIT, cacheCommit, cachedCommit, cachePath, withScratchRepository } from "./cache.ts";
import { fileInside } from "./metadata.ts";
import { fetchRemoteCommit, findRemoteCommit, type RepositoryRef } from "./remote.ts";
import { findVendoredCommit, hashOfRef, readVendoredCommit } from "./vendored.ts";

export interface SourceOptions {
  settings: Pick<ExecutorSettings, "workFolder" | "actionSource">;
  /** The storage's root. */
  store?: Store;
  /** Needed to fetch from the repo being built. */
  access?: JobAccess;
  signal?: AbortSignal;
}

export interface FetchedRepository {
  commit: string;
  /** The commit's files. They are shared between jobs, so do not write there. */
  folder: string;
  vendored?: boolean;
  warning?: string;
}

const BUILT_IN = new Map([
  ["trunks/checkout", ""],
  ["trunks/push", "actions/push"],
  ["trunks/mirror", "actions/mirror"],
]);

/** The folder of a built-in action, if this is one. Every version of `actions/checkout` is built in. */
export function builtInFolder({ repository, ref, path }: RepositoryRef & { path: string }): string | undefined {
  const name = repository.toLowerCase();
  if (path !== "") return undefined;
  if (name === "actions/checkout") return packageRoot();
  const folder = /^v1(\.|$)/.test(ref) ? BUILT_IN.get(name) : undefined;
  return folder === undefined ? undefined : join(packageRoot(), folder);
}

/** Gets the files of `owner/repo@ref`: from the storage if it was vendored, and else from the action source. */
export async function fetchRepository(wanted: RepositoryRef, options: SourceOptions): Promise<FetchedRepository> {
  if (wanted.own) return fetchOwn(wanted, options);
  const { store, signal } = options;
  const { workFolder } = options.settings;
  const commit = store && (await findVendoredCommit(store, wanted));
  if (!store || !commit) return fetchFromSource(wanted, options);
  const folder =
    (await cachedCommit(workFolder, commit)) ??
    (await withScratchRepository(workFolder, commit, async (repository) => {
      await readVendoredCommit(store, wanted, commit, { ...repository, signal });
      return cacheCommit(workFolder, commit, repository);
    }));
  return { commit, folder, vendored: true };
}

/** Fetches a repository and opens its files, for reading a reusable workflow. */
export async function openActionRepository(
  wanted: RepositoryRef,
  options: SourceOptions,
): Promise<Files & { commit: string }> {
  const { commit, folder } = await fetchRepository(wanted, options);
  const read = async (path: string): Promise<Uint8Array | undefined> => {
    const file = await fileInside(folder, join(folder, path));
    return file ? readFile(file) : undefined;
  };
  return { commit, readFile: read };
}

/** The repo being built is cached under another name, or a job of any repo could get it by naming the commit. */
async function fetchOwn(
  { repository, ref: commit }: RepositoryRef,
  { settings, access, signal }: SourceOptions,
): Promise<FetchedRepository> {
  const name = `own-${commit}`;
  const folder =
    (await cachedCommit(settings.workFolder, name)) ??
    (await withScratchRepository(settings.workFolder, commit, async (scratch) => {
      const remote = { url: `trunks://job/${repository}`, name: commit, commit };
      await fetchRemoteCommit(remote, { ...scratch, env: { ...scratch.env, ...access?.env }, signal });
      return cacheCommit(settings.workFolder, commit, scratch, name);
    }));
  return { commit, folder };
}

/** While the source is unreachable, a ref resolves to the commit that it had at the last fetch. */
async function fetchFromSource(wanted: RepositoryRef, options: SourceOptions): Promise<FetchedRepository> {
  const { workFolder, actionSource } = options.settings;
  const refHash = hashOfRef({ ...wanted, repository: `${actionSource}/${wanted.repository}` });
  const lastCommitFile = cachePath(workFolder, `ref-${refHash}`);
  try {
    const fetched = await fetchLatest(wanted, options);
    await writeFile(lastCommitFile, fetched.commit);
    return fetched;
  } catch (error) {
    const commit = hasCode(error, "unavailable") ? await readFile(lastCommitFile, "utf8").catch(() => "") : "";
    const folder = COMMIT.test(commit) && (await cachedCommit(workFolder, commit));
    if (!folder) throw withVendorAdvice(error, wanted);
    const warning = `${actionSource} cannot be reached, so ${wanted.repository}@${wanted.ref} is as it was last fetched.`;
    return { commit, folder, warning };
  }
}

function withVendorAdvice(error: unknown, { repository, ref }: RepositoryRef): unknown {
  if (!(error instanceof TrunksError) || !error.data.source) return error;
  const advice = `A runner without access to it needs a copy in the storage: trunks actions vendor ${repository}@${ref}`;
  return new TrunksError(error.code, `${error.message} ${advice}`);
}

async function fetchLatest(wanted: RepositoryRef, { settings, signal }: SourceOptions): Promise<FetchedRepository> {
  const { workFolder, actionSource } = settings;
  const remote = await findRemoteCommit(actionSource, wanted, signal);
  const folder = await cachedCommit(workFolder, remote.commit);
  if (folder) return { commit: remote.commit, folder };
  return withScratchRepository(workFolder, remote.commit, async (repository) => {
    const commit = await fetchRemoteCommit(remote, { ...repository, signal });
    return { commit, folder: await cacheCommit(workFolder, commit, repository) };
  });
}
