import { backoffDelay } from "../../backoff.ts";
import { hasCode, type TrunksError } from "../../errors.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { parseCommit } from "../../objects/commit.ts";
import { CommitGraph, walkRange } from "../../objects/commit-graph.ts";
import { type List, listOf, type PageOptions, pageBounds } from "../../page.ts";
import type { Commit, Person, PullOptions, PushOptions, Transfer } from "../../shapes.ts";
import { pushAndIndex } from "../indexes/audit-index.ts";
import { countCommits } from "../indexes/commit-counts.ts";
import { throwIfRefused } from "../refusals.ts";
import { requireBaseKept } from "../rollback/guard.ts";
import { commitView, transferView } from "../views.ts";
import { addCommit, checkedMessage, editedTree, editsBetween, signatureNow } from "./commits.ts";
import { type Edit, FileTree, isFolderNode, type ReplacedFile } from "./file-tree.ts";
import type { LocalObjects } from "./local-objects.ts";
import { branchConflict, CHOOSE_A_SIDE, fileConflict, overlapsAny } from "./overlap.ts";
import { type BranchPosition, lastEntryOf } from "./position.ts";
import { carryEdits, committedPaths, type ReplayOptions, replay } from "./replay.ts";
import { findOutgoingObjects, uploadLocalObjects } from "./upload.ts";
import { isInHistory, isStored, upstreamOf } from "./upstream.ts";

const MAX_RACES = 100;

export interface MoveOptions extends ReplayOptions {
  /** Further uncommitted changes to apply at the new position. */
  edits?: readonly Edit[];
  /** True if the user did not choose `keep`. The conflicts that it decides are then recorded as unresolved. */
  isUnasked?: boolean;
}

/** Uncommitted changes and unpushed commits on one branch, without Git. Calls must not run concurrently. */
export class LocalBranch {
  /** Called after `position` and `files` change, so that the owner can persist them before work continues. */
  onMove: () => Promise<void> = async () => {};
  /** Called before files are replaced. It must call `replace`, or throw to leave everything unchanged. */
  onReplace: (files: readonly ReplacedFile[], replace: () => void) => Promise<void> = async (_, replace) => replace();

  private constructor(
    readonly objects: LocalObjects,
    readonly files: FileTree,
    public position: BranchPosition,
  ) {}

  static async open(objects: LocalObjects, position: BranchPosition): Promise<LocalBranch> {
    return new LocalBranch(objects, await FileTree.of(objects, position.head), position);
  }

  /** The branch's tip in the storage, as of the last read. */
  get tip(): string | null {
    return this.objects.trunk.state.refs.get(BRANCHES + this.position.branch)?.id ?? null;
  }

  /** The uncommitted changes. */
  async edits(): Promise<Edit[]> {
    return this.files.editsSince(await FileTree.of(this.objects, this.position.head));
  }

  /** Commits some of the edits, which must have their ids. */
  async commit(edits: readonly Edit[], text: string, author: Person): Promise<Commit | null> {
    const [message, signature] = [checkedMessage(text), signatureNow(author)];
    if (edits.length === 0) return null;
    const { head } = this.position;
    const tree = await editedTree(this.objects, head, edits);
    const commit = { tree, parents: head ? [head] : [], author: signature, committer: signature, message };
    const id = await addCommit(this.objects, commit);
    await this.#move({ head: id });
    return commitView(id, commit);
  }

  async log(page?: PageOptions): Promise<List<Commit>> {
    const { limit, offset } = pageBounds(page);
    const { head } = this.position;
    if (head === null) return listOf([], 0, page);
    const { trunk, local } = this.objects;
    const graph = new CommitGraph(this.objects);
    const total = await countCommits(trunk.store, graph, head, (id) => local.has(id));
    const shown = (await walkRange(graph, { from: [head], limit: offset + limit }))
      .slice(offset)
      .map(async ({ id }) => commitView(id, parseCommit(await this.objects.body(id, "commit"))));
    return listOf(await Promise.all(shown), total, page);
  }

  async pull({ keep }: PullOptions = {}): Promise<Transfer> {
    const { branch, head, unresolved = [] } = this.position;
    if (!keep) this.#refuseIfUnresolved();
    await this.#refresh();
    const onto = await upstreamOf(this.objects.trunk, this.position);
    const discard = keep === "theirs" ? unresolved : [];
    if (onto !== this.position.base || discard.length > 0) {
      await this.#rebase(onto, { keep, discard }, { unresolved: undefined }).catch((error: unknown) => {
        throw hasCode(error, "not_found") ? collectedBase(branch, error) : error;
      });
    } else if (unresolved.length > 0) {
      await this.#move({ unresolved: undefined });
    }
    return transferView("pull", branch, head, this.position.head);
  }

  async push(pusher: Person, { options }: PushOptions = {}): Promise<Transfer> {
    const { trunk } = this.objects;
    const ref = BRANCHES + this.position.branch;
    this.#refuseIfUnresolved();
    for (let races = 0; races < MAX_RACES; races++) {
      await this.#refresh();
      await this.#catchUpToPush();
      const { branch, base, head, origins } = this.position;
      const old = this.tip;
      if (head === null) return transferView("push", branch, old, old);
      // Reading an object can refresh the journal, so the tip may have moved since the rebase.
      if (head !== base && old !== null && old !== base) continue;
      // Push even if there are no new commits, because a push also brings the mirrors up to date.
      const target = head === base ? (old ?? head) : head;
      const outgoing = await findOutgoingObjects(this.objects, head, { bases: base ? [base, ...origins] : origins });
      if (head !== base) await this.#move({ sent: head });
      const { refusals } = await pushAndIndex(trunk, {
        updates: [{ ref, old, new: target }],
        uploadObjects: uploadLocalObjects(this.objects, outgoing),
        objectFormat: this.objects.source.format,
        pusher,
        options,
      });
      await this.#move(refusals.size === 0 ? { base: head, sent: null, seen: lastEntryOf(trunk) } : { sent: null });
      if (refusals.get(ref)?.reason !== "moved") {
        throwIfRefused(refusals);
        await this.#forgetPushed();
        return transferView("push", branch, old, target);
      }
      const { world } = trunk.storage;
      await world.sleep(backoffDelay({ first: 10, max: 1000, jitter: 1 }, races, world.random()));
    }
    const message = `others pushed first ${MAX_RACES} times. Nothing was pushed. Try again.`;
    throw branchConflict(this.position.branch, message);
  }

  /** Moves to another position, and carries the uncommitted changes along. */
  async moveTo(position: BranchPosition, options: MoveOptions = {}, conflicts: readonly string[] = []): Promise<void> {
    const commits = { from: this.position.head, to: position.head };
    const carried = await carryEdits(this.objects, await this.edits(), commits, options);
    const all = [...conflicts, ...carried.conflicts];
    if (all.length > 0 && !options.keep) throw fileConflict(position.branch, all, CHOOSE_A_SIDE);
    await carried.files.apply(options.edits ?? []);
    const { replaced, replace } = await this.files.planReplacement(carried.files);
    await this.onReplace(replaced, replace);
    const unresolved = options.isUnasked ? [...new Set([...(position.unresolved ?? []), ...all])] : position.unresolved;
    await this.#move({ ...position, unresolved });
  }

  /** Rebases off a base that was garbage collected. Conflicts show the local side, and are marked unresolved. */
  async leaveCollectedBase(): Promise<void> {
    await this.#refresh();
    await this.#rebase(await upstreamOf(this.objects.trunk, this.position), { keep: "ours", isUnasked: true });
  }

  async #rebase(onto: string | null, options: MoveOptions, change: Partial<BranchPosition> = {}): Promise<void> {
    const { objects, position } = this;
    const seen = lastEntryOf(objects.trunk);
    const { head, conflicts } = await replay(objects, position, onto, options);
    await this.moveTo({ ...position, base: onto, head, origins: [], seen, ...change }, options, conflicts);
  }

  /** Rebases, unless both sides changed one file. A program that reads, writes and pushes a file thus detects a race. */
  async #catchUpToPush(): Promise<void> {
    const { objects, position, tip } = this;
    if (position.head === position.base && tip !== null) return;
    const onto = await upstreamOf(objects.trunk, position);
    if (onto === position.base) return;
    if (position.base && !(await isStored(objects.trunk, position.base))) {
      const message = `the history of ${position.branch} was rewritten. Pull, and push again.`;
      throw branchConflict(position.branch, message);
    }
    const theirs = (await editsBetween(objects, position.base, onto)).map(({ path }) => path);
    const edited = (await this.edits()).filter(({ node }) => !isFolderNode(node)).map(({ path }) => path);
    const shared = [...(await committedPaths(objects, position)), ...edited].filter(overlapsAny(theirs));
    if (shared.length > 0) throw fileConflict(position.branch, shared, "Pull to merge the changes, and push again.");
    await this.#rebase(onto, {});
  }

  #refuseIfUnresolved(): void {
    const { branch, unresolved = [] } = this.position;
    if (unresolved.length > 0) throw fileConflict(branch, unresolved, `Its history was rewritten. ${CHOOSE_A_SIDE}`);
  }

  async #refresh(): Promise<void> {
    const { trunk } = this.objects;
    await (this.position.base ? trunk.require() : trunk.refresh());
    await requireBaseKept(trunk, this.position.base);
    const { sent } = this.position;
    if (sent === null) return;
    await this.#move((await isInHistory(trunk, sent, this.tip)) ? { base: sent, sent: null } : { sent: null });
  }

  async #forgetPushed(): Promise<void> {
    const edits = await this.edits();
    if (edits.length === 0 && this.position.origins.length > 0) await this.#move({ origins: [] });
    await this.objects.keepOnly(new Set(edits.flatMap(({ node }) => node?.id ?? [])));
  }

  #move(change: Partial<BranchPosition>): Promise<void> {
    this.position = { ...this.position, ...change };
    return this.onMove();
  }
}

function collectedBase(branch: string, cause: unknown): TrunksError {
  const fault = `the history of ${branch} was rewritten, and the commit that this work builds on has been deleted.`;
  const remedy = "A virtual mount moves on when it is mounted again. In the SDK, reset and write the files again.";
  return branchConflict(branch, `${fault} ${remedy}`, cause);
}
