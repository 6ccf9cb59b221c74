import { statSync } from "node:fs";
import { resolve } from "node:path";
import { remoteUrl } from "../config/address.ts";
import { TrunksError } from "../errors.ts";
import { shortName } from "../git/ref-name.ts";
import { isUrl } from "../store/location.ts";
import {
  assertEmptyPrefix,
  branchRef,
  findTrunksRemote,
  findWorkTree,
  openRemote,
  openStorage,
  ownWorkTree,
  realFolder,
  remoteAddress,
  requireFormat,
  TrunkRepo,
  usingStorage,
  WORK_TREE_MODES,
  type WorkTree,
  workTreeAt,
} from "../trunk/index.ts";
import { checkOutBranch } from "./clone/checkout.ts";
import { type Clone, repositoryOf } from "./clone/clone.ts";
import { fetchAll } from "./clone/fetch.ts";
import { addTrunksRemote, createWorkTree, folderInUseError, type Notify } from "./clone/init.ts";
import { startBranchMoves } from "./clone/removed.ts";
import { historyOf, savedElsewhere } from "./operations.ts";
import { describeService } from "./service/client.ts";
import type { SavedWork } from "./shapes.ts";

export interface MountRequest {
  storage?: string;
  /** Optional if the folder already has a trunks remote. */
  repo?: string;
  path?: string;
  /** What `path` is relative to. */
  cwd?: string;
  branch?: string;
  /** Default: the mode that the folder has, else `plain`. */
  mode?: WorkTree["mode"];
}

export interface Mounted {
  clone: Clone;
  /** Whether the repo is in the storage yet. */
  exists: boolean;
  /** Work that could be restored here. */
  saved: SavedWork[];
}

/**
 * Makes a folder a work tree of a repo. Running it again is harmless, and no file in the folder is ever replaced. A
 * virtual mount shows its files only once its service runs.
 */
export async function mountFolder(request: MountRequest, notify: Notify): Promise<Mounted> {
  if (request.branch !== undefined) branchRef(request.branch);
  const root = await rootOf(request);
  const existing = ownWorkTree(root);
  const mode = request.mode ?? existing?.mode ?? "plain";
  if (!WORK_TREE_MODES.includes(mode)) {
    throw new TrunksError("invalid", `the mode must be one of ${WORK_TREE_MODES.join(", ")}, not "${mode}".`);
  }
  if (existing && existing.mode !== mode) throw folderInUseError(existing, `in ${existing.mode} mode`);

  const { trunk, url } = await trunkFor(request, existing);
  return usingStorage(trunk.storage, async () => {
    const { status, objectFormat, defaultBranch } = await trunk.refresh();
    if (status === "absent") await assertEmptyPrefix(trunk.store);
    if (status === "trashed") await trunk.require();
    if (existing) requireFormat(trunk, (await repositoryOf(existing)).objectFormat);
    const isServed = mode === "virtual" && existing && (await describeService(existing));
    if (mode === "virtual" && !isServed) await prepareVirtual(root, url);
    const format = status === "live" ? objectFormat : undefined;
    const first = request.branch ?? shortName(defaultBranch ?? "main");
    const tree = existing ?? (await createWorkTree(workTreeAt(root, mode), format, first));
    const access = request.storage && isUrl(request.storage) ? request.storage : undefined;
    const clone = { ...(await addTrunksRemote(tree, url, notify)), access };
    if (mode !== "virtual") {
      if (!existing) await startBranchMoves(clone, trunk);
      await fetchAll(clone, trunk, notify);
      await checkOutBranch(clone, trunk, request.branch, notify);
    } else if (isServed && request.branch) {
      await historyOf(clone).switch(request.branch);
    }
    trunk.cacheHead();
    return { clone, exists: status === "live", saved: await savedElsewhere(clone, trunk) };
  });
}

/** Whether a service process must be started, to watch the folder or to serve a virtual mount. */
export async function needsService(clone: Clone, watch: boolean): Promise<boolean> {
  if (!watch && clone.mode !== "virtual") return false;
  const running = await describeService(clone);
  if (running && watch && !running.watch) {
    throw new TrunksError("already_exists", `${clone.root} is mounted without a watcher. First run: trunks unmount`);
  }
  return !running;
}

async function prepareVirtual(root: string, url: string): Promise<void> {
  if (url.startsWith("trunks+memory:")) {
    const message = "a virtual mount has a process of its own, which cannot reach a storage in memory.";
    throw new TrunksError("unsupported", message);
  }
  const { loadFuse, prepareMountPoint } = await import("./virtual/mount-point.ts");
  loadFuse(root, url);
  await prepareMountPoint(root);
}

/** The folder to mount. Without a path, an enclosing mount of the same repo is preferred to the current folder. */
async function rootOf({ path, cwd = ".", repo }: MountRequest): Promise<string> {
  const folder = realFolder(resolve(cwd, path ?? "."));
  if (isFile(folder)) throw new TrunksError("invalid", `${folder} is a file, so nothing can be mounted there.`);
  const around = path === undefined ? findWorkTree(folder) : undefined;
  const remote = around && (await findTrunksRemote(around.root));
  return around && remote && (!repo || remoteAddress(remote.url).repo === repo) ? around.root : folder;
}

function isFile(path: string): boolean {
  try {
    return !statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** A missing storage or repo is taken from the folder's own remote, never from an enclosing repository. */
async function trunkFor(
  { storage, repo }: MountRequest,
  existing: WorkTree | undefined,
): Promise<{ trunk: TrunkRepo; url: string }> {
  const remote = existing && (await findTrunksRemote(existing.root));
  const address = remote && remoteAddress(remote.url);
  if (remote && !storage && (repo ?? address?.repo) === address?.repo) {
    return { trunk: await openRemote(remote.url), url: remote.url };
  }
  const name = repo ?? address?.repo ?? process.env.TRUNKS_REPOSITORY;
  if (!name) throw new TrunksError("usage", "say which repo to mount with --repo NAME.");
  const opened = await openStorage(storage);
  return { url: remoteUrl(opened.profile.name || opened.profile.url, name), trunk: new TrunkRepo(opened, name) };
}
