import { TrunksError } from "../errors.ts";
import { createMutex } from "../mutex.ts";
import { refuseUnknown } from "../options.ts";
import type { List, PageOptions } from "../page.ts";
import type { Checkpoint, Commit, Person, PullOptions, PushOptions, Transfer } from "../shapes.ts";
import type { Clone } from "../workspace/clone/clone.ts";
import { mountFolder, needsService } from "../workspace/mount.ts";
import { discardSaved, historyOf, mountStatus, pageOfSaved, restoreSaved, unmount } from "../workspace/operations.ts";
import { checkedPull, checkedPush } from "../workspace/option-schemas.ts";
import { spawnService } from "../workspace/service/client.ts";
import { MountService } from "../workspace/service/server.ts";
import type { SavedWork, Status } from "../workspace/shapes.ts";
import { Folder } from "./folder.ts";

export interface MountOptions {
  /** If it does not exist, the first push or save creates it. May be left out for a folder that is mounted already. */
  repo?: string;
  /** Default: `cwd`. */
  path?: string;
  /** A profile's name or a storage URL. */
  storage?: string;
  /** Starts from the default branch if it does not exist. */
  branch?: string;
  /** Save changes to the storage as they happen, until `close`. */
  watch?: boolean;
  /** `no-git` puts no `.git` in the folder. `virtual` needs FUSE, and fetches files when they are read. */
  mode?: Status["mode"];
}

/** A repo in a real folder, which other programs may use at the same time. */
export class Workspace extends Folder {
  readonly #clone: Clone;
  readonly #mutex = createMutex();
  /** Stops the watcher or virtual mount, if this workspace started one. */
  #stop: ((force: boolean) => Promise<unknown>) | undefined;
  #closed = false;

  private constructor(clone: Clone) {
    super(clone.root);
    this.#clone = clone;
  }

  /** The same as `Trunks.mount`. */
  static async mount({ watch = false, ...options }: MountOptions & { cwd?: string }): Promise<Workspace> {
    const { clone } = await mountFolder(options, () => {});
    const workspace = new Workspace(clone);
    if (!(await needsService(clone, watch))) return workspace;
    if (clone.mode === "virtual") {
      await spawnService({ clone, watch, branch: options.branch });
      workspace.#stop = (force) => unmount(clone, { force });
    } else {
      const service = await MountService.start({ clone, watch });
      workspace.#stop = (force) => service.stop({ force });
    }
    return workspace;
  }

  status(): Promise<Status> {
    return this.#use(mountStatus);
  }

  /** Commits every change that is not ignored. */
  checkpoint(message: string, { author, ...rest }: { author?: Person } = {}): Promise<Checkpoint> {
    return this.#use((clone) => {
      refuseUnknown(rest, ["author"]);
      return historyOf(clone).checkpoint(message, author);
    });
  }

  /** Newest first. */
  log(page?: PageOptions): Promise<List<Commit>> {
    return this.#use((clone) => historyOf(clone).log(page));
  }

  /** Sends the branch's commits, which starts CI. Throws `conflict` if it must `pull` first. */
  push(options?: PushOptions): Promise<Transfer> {
    return this.#use((clone) => historyOf(clone).push(checkedPush(options)));
  }

  /** Catches up with the storage, with the local commits on top. On a `conflict` the folder stays as it was. */
  pull(options?: PullOptions): Promise<Transfer> {
    return this.#use((clone) => historyOf(clone).pull(checkedPull(options)));
  }

  /** Learns what is new in the storage, and changes no file. */
  fetch(): Promise<Transfer> {
    return this.#use((clone) => historyOf(clone).fetch());
  }

  /** Work that watchers of other folders saved, and nobody pushed. Folders' files come first, newest first. */
  saved(page?: PageOptions): Promise<List<SavedWork>> {
    return this.#use((clone) => pageOfSaved(clone, page));
  }

  /**
   * Restores saved work into this folder: its branch, its commits and its changes. With no id, all saved work must
   * come from one folder, whose other branches and stashes are then restored too.
   */
  restore(id?: string): Promise<SavedWork> {
    return this.#use(async (clone) => (await restoreSaved(clone, id))[0]);
  }

  /** Deletes saved work from the storage. */
  discard(id: string): Promise<SavedWork> {
    return this.#use((clone) => discardSaved(clone, id));
  }

  /** Saves a last time if it is watching, and stops. If that save fails it stops all the same, and throws. */
  close(): Promise<void> {
    return this.#mutex(async () => {
      if (this.#closed) return;
      this.#closed = true;
      await this.#stop?.(false).catch(async (error: unknown) => {
        await this.#stop?.(true);
        throw error;
      });
    });
  }

  #use<Result>(work: (clone: Clone) => Promise<Result>): Promise<Result> {
    return this.#mutex(() => {
      if (this.#closed) throw new TrunksError("usage", "this workspace is closed.");
      return work(this.#clone);
    });
  }
}
