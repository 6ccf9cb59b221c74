import { stat } from "node:fs/promises";
import { join } from "node:path";
import type { GitIdentity } from "../../git/identity.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { parseCommit } from "../../objects/commit.ts";
import { isAncestor } from "../../objects/history.ts";
import {
  addCommit,
  type BranchMoves,
  editedTree,
  findOutgoingObjects,
  LocalObjects,
  push,
  readJournalBranchMoves,
  rewrittenTips,
  signatureNow,
  type TrunkRepo,
  throwIfRefused,
  uploadLocalObjects,
} from "../../trunk/index.ts";
import type { Clone } from "../clone/clone.ts";
import { SavePacer } from "../saves/pacer.ts";
import type { CommitPushStatus, FolderSnapshot, Save, WatchedFolder } from "../saves/watched.ts";
import { changesIn, type UncommittedChange } from "./changes.ts";
import type { FileSystem } from "./file-system.ts";

/** Takes snapshots of a virtual mount. It copies their objects, so that the mount stays writable during an upload. */
export class WatchedOverlay implements WatchedFolder {
  #version = -1;
  readonly #pacer = new SavePacer();
  /** The commit that the last snapshot built on, and the blob that it had for each changed file. */
  #taken: { head: string | null; ids: Map<string, string | undefined> } | undefined;
  #moves: BranchMoves | undefined;
  /** Commits of the trunk that the last snapshot builds on. */
  #bases: string[] = [];
  /** The last save, and the local objects that it reaches. */
  #last: { sha: string; sent: Set<string> } | undefined;

  private constructor(
    private readonly system: FileSystem,
    private readonly clone: Clone,
    private readonly objects: LocalObjects,
    private readonly pusher: GitIdentity,
  ) {}

  static async open(system: FileSystem, clone: Clone, trunk: TrunkRepo, pusher: GitIdentity): Promise<WatchedOverlay> {
    await trunk.refresh();
    const objects = await LocalObjects.open(trunk, join(system.overlay.folder, "saving"));
    return new WatchedOverlay(system, clone, objects, pusher);
  }

  async hasChanged(): Promise<boolean> {
    return this.system.overlay.version !== this.#version;
  }

  snapshot({ isUrgent }: { isUrgent: boolean }): Promise<FolderSnapshot> {
    const { overlay } = this.system;
    return overlay.mutex(async () => {
      const { branch, base, head, origins } = overlay.local.position;
      const current = await changesIn(this.system, this.clone);
      const changes = await this.#paced(current, head, isUrgent);
      const unpushed = overlay.local.objects.local;
      await this.objects.keepOnly(new Set([...unpushed.keys(), ...changes.flatMap(({ id }) => id ?? [])]));
      for (const [id, object] of unpushed) await this.objects.copy(id, object);
      for (const { id, node } of changes) {
        if (id && node?.file) await this.objects.copy(id, { type: "blob", content: node.file });
      }
      // The mount has its own `Trunk`, and may have pulled commits that the watcher's has not read yet.
      if (base && !this.#bases.includes(base)) await this.objects.trunk.refresh();
      const edits = changes.map(({ path, node, id }) => ({ path, node: node && { mode: node.mode, id } }));
      const tree = await editedTree(this.objects, head, edits);
      this.#bases = base ? [base, ...origins] : origins;
      this.#version = overlay.version;
      this.#taken = { head, ids: new Map(changes.map(({ path, id }) => [path, id])) };
      const isPartial = changes.some((change, at) => change !== current[at]);
      const dirty = changes.length > 0;
      return { kind: "folder", branch, base: head, merging: [], tree, dirty, others: [], skipped: [], isPartial };
    });
  }

  /** The changes, with each big file that can wait at the version that the last snapshot had. */
  async #paced(changes: UncommittedChange[], head: string | null, isUrgent: boolean): Promise<UncommittedChange[]> {
    if (this.#taken?.head !== head) this.#pacer.reset();
    const paced: UncommittedChange[] = [];
    for (const change of changes) {
      const { path, id, node } = change;
      const earlier = this.#taken?.ids.get(path);
      const canWait = !isUrgent && earlier !== undefined && this.objects.local.has(earlier);
      const file = id && node?.file ? { size: (await stat(node.file)).size, version: id } : undefined;
      paced.push(file && this.#pacer.defers(path, file, !canWait) ? { ...change, id: earlier } : change);
    }
    return paced;
  }

  async hasSeenRepo(): Promise<boolean> {
    return this.#bases.length > 0;
  }

  async pushStatuses(commits: readonly string[]): Promise<Map<string, CommitPushStatus>> {
    const statuses = new Map<string, CommitPushStatus>();
    for (const commit of commits) statuses.set(commit, await this.#statusOf(commit));
    return statuses;
  }

  async #statusOf(commit: string): Promise<CommitPushStatus> {
    const { objects, position } = this.system.overlay.local;
    const { trunk } = this.objects;
    const reader = trunk.reader();
    // A save sends only the mount's own objects, so it cannot bring back what was purged.
    const status = (place: CommitPushStatus["state"]): CommitPushStatus => ({ state: place, needsPurged: false });
    if (objects.local.has(commit)) return status("local");
    if ((await reader.has([commit])).size === 0) return status("removed");
    for (const ref of [BRANCHES + position.branch, trunk.state.defaultBranch ?? `${BRANCHES}main`]) {
      const tip = trunk.state.refs.get(ref)?.id;
      if (tip && (tip === commit || (await isAncestor(reader, commit, tip)))) return status("pushed");
    }
    const made = parseCommit(await reader.body(commit, "commit")).committer.time * 1000;
    this.#moves = await readJournalBranchMoves(trunk, made, this.#moves);
    return status(rewrittenTips(this.#moves).includes(commit) ? "removed" : "local");
  }

  descends(commit: string, ancestor: string): Promise<boolean> {
    return isAncestor(this.objects, ancestor, commit).catch(() => false);
  }

  async send({ ref, tree, base, previous, earlier: parent, message }: Save): Promise<string | undefined> {
    const { objects, pusher } = this;
    const [author, earlier] = [signatureNow(pusher), parent ? [parent] : []];
    const parents = base ? [base, ...earlier] : earlier;
    const sha = await addCommit(objects, { tree, parents, author, committer: author, message });
    const sent = this.#last?.sha === parent ? this.#last.sent : new Set<string>();
    const outgoing = await findOutgoingObjects(objects, sha, { bases: [...this.#bases, ...earlier], sent });
    const { refusals } = await push(objects.trunk, {
      updates: [{ ref, old: previous, new: sha }],
      uploadObjects: uploadLocalObjects(objects, outgoing),
      objectFormat: objects.source.format,
      pusher,
    });
    if (previous && refusals.get(ref)?.reason === "moved") return undefined;
    throwIfRefused(refusals);
    this.#last = { sha, sent: new Set([...sent, ...outgoing.packed]) };
    return sha;
  }
}
