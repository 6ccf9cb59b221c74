import { statSync } from "node:fs";
import { TrunksError } from "../../errors.ts";
import { gitIdentity } from "../../git/identity.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { createMutex } from "../../mutex.ts";
import { commitsBetween } from "../../objects/history.ts";
import type { List, PageOptions } from "../../page.ts";
import type { Checkpoint, Commit, Person, PullOptions, PushOptions, Transfer } from "../../shapes.ts";
import { summarizeNames } from "../../text.ts";
import {
  checkedMessage,
  checkSpecialFile,
  editsBetween,
  type LocalBranch,
  missingBranch,
  parseInnerPath,
  positionOf,
  transferView,
} from "../../trunk/index.ts";
import { branchView } from "../branch-view.ts";
import type { Clone } from "../clone/clone.ts";
import type { MountHistory } from "../history.ts";
import { SaveRegistry } from "../saves/registry.ts";
import { unpushedWorkError } from "../saves/saved-work.ts";
import type { Branch, SavedWork, Status } from "../shapes.ts";
import { copiesStatus } from "../storage-status.ts";
import { changesIn, type UncommittedChange } from "./changes.ts";
import type { FileSystem } from "./file-system.ts";
import { unlinkThroughKernel } from "./mount-point.ts";
import type { Overlay } from "./overlay.ts";

/** Version control of a virtual mount, inside the process that serves it. Writes to the mount wait meanwhile. */
export class VirtualHistory implements MountHistory {
  readonly #overlay: Overlay;
  readonly #local: LocalBranch;
  readonly #oneChangeAtATime = createMutex();

  constructor(
    private readonly system: FileSystem,
    private readonly clone: Clone,
    /** Waits until the kernel's cache of file attributes has expired. */
    private readonly waitForKernelCache: () => Promise<void>,
  ) {
    this.#overlay = system.overlay;
    this.#local = system.overlay.local;
  }

  async status(): Promise<Omit<Status, "watch">> {
    const { objects } = this.#local;
    const copies = await copiesStatus(objects.trunk);
    return this.#overlay.mutex(async () => {
      const { branch, base, head } = this.#local.position;
      const tip = (copies.storage.state === "ok" ? this.#local.tip : null) ?? base;
      const count = async (from: string | null, exclude: string | null): Promise<number> =>
        from === null || from === exclude
          ? 0
          : (await commitsBetween(objects, { from, exclude: exclude ?? [] })).length;
      const dirty = (await this.#changes()).map(({ path, change }) => ({ path, change }));
      const [ahead, behind] = [await count(head, tip), await count(tip, head)];
      const place = { repo: objects.trunk.name, path: this.clone.root, mode: "virtual" as const };
      return { object: "status", ...place, branch, sha: head, ahead, behind, dirty, ...copies };
    });
  }

  checkpoint(message: string, author?: Person): Promise<Checkpoint> {
    checkedMessage(message);
    return this.#overlay.mutex(async () => {
      const changes = await this.#changes();
      for (const change of changes) await this.#check(change);
      for (const { node, id } of changes) {
        if (!node?.file || !id) continue;
        await this.#local.objects.copy(id, { type: "blob", content: node.file });
        Object.assign(node, { id, file: undefined, time: Math.floor(statSync(node.file).mtimeMs) });
      }
      const { branch, head } = this.#local.position;
      await this.#local.commit(changes, message, author ?? (await gitIdentity(this.clone.git)));
      return transferView("checkpoint", branch, head, this.#local.position.head);
    });
  }

  log(page?: PageOptions): Promise<List<Commit>> {
    return this.#overlay.mutex(() => this.#local.log(page));
  }

  push(options?: PushOptions): Promise<Transfer> {
    return this.#changingFiles(async () => {
      const [pusher, registry] = await Promise.all([gitIdentity(this.clone.git), SaveRegistry.of(this.clone)]);
      const pushed = await this.#local.push(pusher, options);
      const { objects, position } = this.#local;
      await registry.dropIfPushed(
        objects.trunk,
        position.branch,
        pusher,
        async () => (await this.#changes()).length === 0,
      );
      return pushed;
    });
  }

  pull(options?: PullOptions): Promise<Transfer> {
    return this.#changingFiles(() => this.#local.pull(options));
  }

  async fetch(): Promise<Transfer> {
    const before = this.#local.tip;
    await this.#local.objects.trunk.refresh();
    return transferView("fetch", this.#local.position.branch, before, this.#local.tip);
  }

  switch(branch: string): Promise<Branch> {
    return this.#changingFiles(async () => {
      const { trunk } = this.#local.objects;
      const tip = (await trunk.require()).refs.get(BRANCHES + branch)?.id;
      const { position } = this.#local;
      if (branch === position.branch && position.head) return branchView(trunk.state, branch, position.head);
      if (!tip) throw missingBranch(branch);
      if (position.head !== position.base) {
        const message = `a virtual mount holds one branch. Push ${position.branch} before you leave it.`;
        throw new TrunksError("conflict", message);
      }
      await this.#local.moveTo({ ...positionOf(trunk, branch), unresolved: position.unresolved });
      return branchView(trunk.state, branch, tip);
    });
  }

  restore({ branch: name, base: head, sha }: Pick<SavedWork, "branch" | "base" | "sha">): Promise<void> {
    return this.#changingFiles(async () => {
      const { objects, position } = this.#local;
      const dirty = await this.#changes();
      if (dirty.length > 0) throw unpushedWorkError(`changes (${summarizeNames(dirty.map(({ path }) => path))})`);
      if (position.head !== position.base) throw unpushedWorkError("commits that are not pushed");
      await objects.trunk.require();
      const { branch, base: tip } = positionOf(objects.trunk, name ?? position.branch);
      const unpushed = head ? await commitsBetween(objects, { from: head, exclude: tip ?? [] }) : [];
      if (unpushed.some(({ parents }) => parents.length > 1)) {
        const message = "this work holds a merge that is not pushed. Restore it in a plain mount.";
        throw new TrunksError("unsupported", message);
      }
      const oldest = unpushed.find(({ parents }) => !unpushed.some(({ id }) => id === parents[0]));
      const base = oldest ? (oldest.parents[0] ?? null) : head;
      const edits = await editsBetween(objects, head, sha);
      await this.#local.moveTo({ ...positionOf(objects.trunk, branch), base, head, origins: [sha] }, { edits });
    });
  }

  #changes(): Promise<UncommittedChange[]> {
    return changesIn(this.system, this.clone);
  }

  async #check({ path, node }: UncommittedChange): Promise<void> {
    if (!node) return;
    const size = async (): Promise<number> => (await this.system.stat(`/${path}`)).size;
    const read = (): Promise<Buffer> => this.system.readAll(`/${path}`);
    await checkSpecialFile({ names: parseInnerPath(path), mode: node.mode, size, read });
  }

  #changingFiles<Result>(work: () => Promise<Result>): Promise<Result> {
    const change = async (): Promise<Result> => {
      const before = this.#local.position;
      const result = await work();
      const { head, origins, unresolved } = this.#local.position;
      const mayDiffer =
        head !== before.head || origins.length > before.origins.length || unresolved !== before.unresolved;
      if (mayDiffer) await this.waitForKernelCache();
      return result;
    };
    const unlink = (paths: string[]): Promise<void> => unlinkThroughKernel(this.clone.root, paths);
    return this.#oneChangeAtATime(() =>
      this.#overlay.mutex(change).finally(() => this.#overlay.openFiles.detachReplaced(unlink)),
    );
  }
}
