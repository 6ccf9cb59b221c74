import { mkdir, readdir, rm } from "node:fs/promises";
import { basename, join } from "node:path";
import { hasCode } from "../../errors.ts";
import { createMutex } from "../../mutex.ts";
import {
  type BranchPosition,
  type Edit,
  type FileNode,
  isFolderNode,
  isStored,
  LocalBranch,
  LocalObjects,
  newFolder,
  positionOf,
  type TrunkRepo,
} from "../../trunk/index.ts";
import { realWorld } from "../../world.ts";
import { BaseCopy } from "./base-copy.ts";
import { OpenFiles } from "./open-files.ts";
import { type LogContents, type OverlayChange, OverlayLog } from "./overlay-log.ts";
import { salvage } from "./salvage.ts";

/** A branch and the changes to it, kept in a folder so that they outlive the process. */
export class Overlay {
  /** Must be held to change the files or the position. Reads do not need it. */
  readonly mutex = createMutex();
  /** Goes up with every change. */
  version = 0;
  /** Files that were deleted while open, by the name that FUSE gave each. They are in no folder and no log. */
  readonly unlinked = new Map<string, { node: FileNode; folder: FileNode }>();
  readonly openFiles = new OpenFiles();
  readonly #contents: string;
  readonly #baseCopy: BaseCopy;

  private constructor(
    readonly folder: string,
    readonly local: LocalBranch,
    readonly log: OverlayLog,
    copies: LocalObjects,
  ) {
    this.#contents = join(folder, "contents");
    this.#baseCopy = new BaseCopy(local, copies);
    local.onReplace = (files, replace) => this.openFiles.replace(files, replace);
  }

  /** Resumes from the folder's log, or starts on `branch` if there is none. The trunk must be freshly read. */
  static async open(trunk: TrunkRepo, folder: string, branch?: string): Promise<Overlay> {
    await mkdir(join(folder, "contents"), { recursive: true });
    const log = new OverlayLog(folder);
    const saved = log.read() ?? { position: positionOf(trunk, branch), changes: [] };
    const objects = await LocalObjects.open(trunk, join(folder, "objects"));
    const copies = await LocalObjects.open(trunk, join(folder, "base"));
    objects.copies = copies.local;
    const load = async ({ position, changes }: LogContents): Promise<Overlay> => {
      const overlay = new Overlay(folder, await LocalBranch.open(objects, position), log, copies);
      for (const change of changes) await overlay.#apply(change);
      return overlay;
    };
    const leaveBase = async (): Promise<Overlay> => {
      try {
        const overlay = await load(saved);
        await overlay.local.leaveCollectedBase();
        return overlay;
      } catch (error) {
        if (!hasCode(error, "not_found")) throw error;
        return load(await salvage(objects, saved));
      }
    };
    const overlay = await ((await hasLostBase(objects, saved.position)) ? leaveBase() : load(saved));
    // The log is not written before this point, so a failed attempt to open leaves it unchanged.
    overlay.local.onMove = () => overlay.compact();
    await overlay.compact();
    return overlay;
  }

  /** Leaves the folder ready for the next process. The caller must hold `mutex`. */
  async close(): Promise<void> {
    // Compacting needs the storage. If that is unreachable, the uncompacted log is still valid.
    await this.compact().catch(() => {});
    this.log.close();
    await this.#baseCopy.close();
  }

  /** A path for the content of a file, which `change` can then name. */
  newFile(): string {
    return join(this.#contents, realWorld.id());
  }

  /** Logs and applies a change. The folders on its paths must already be loaded, so that applying it cannot fail. */
  async change(change: OverlayChange): Promise<void> {
    this.log.append(change);
    this.version++;
    await this.#apply(change);
    this.#baseCopy.schedule();
  }

  /** Rewrites the log from the current files, and deletes the content files that it no longer refers to. */
  async compact(): Promise<void> {
    const edits = await this.local.edits();
    this.log.rewrite({ position: this.local.position, changes: edits.map(changeOf) });
    this.version++;
    this.#baseCopy.schedule();
    const nodes = [...edits, ...this.unlinked.values()].map(({ node }) => node);
    const named = new Set([...nodes, ...this.openFiles.replaced.values()].map((node) => node?.file));
    const files = (await readdir(this.#contents)).map((name) => join(this.#contents, name));
    for (const file of files) if (!named.has(file)) await rm(file, { force: true });
  }

  async #apply(change: OverlayChange): Promise<void> {
    const { files } = this.local;
    const names = change.path.split("/");
    if (change.type === "remove") return files.remove(names, change);
    if (change.type === "put") {
      const { mode, id, file } = change;
      const node = isFolderNode({ mode }) ? newFolder() : { mode, id, file: file && join(this.#contents, file) };
      return files.put(names, { ...node, time: Date.now() });
    }
    const node = await files.find(names);
    if (node) await files.put(change.to.split("/"), node);
    await files.remove(names, { prune: false });
  }
}

/** Whether a commit that the work builds on was purged. A missing repo may only be unreachable, so it does not count. */
async function hasLostBase({ trunk, local }: LocalObjects, { base, head, origins }: BranchPosition): Promise<boolean> {
  if (trunk.state.status !== "live") return false;
  const commits = [base, head && !local.has(head) ? head : null, ...origins].filter((id) => id !== null);
  return (await Promise.all(commits.map((id) => isStored(trunk, id)))).includes(false);
}

export function changeOf({ path, node }: Edit): OverlayChange {
  if (!node) return { type: "remove", path, prune: true };
  return { type: "put", path, mode: node.mode, id: node.id, file: node.file && basename(node.file) };
}
