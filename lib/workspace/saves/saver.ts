import { TrunksError } from "../../errors.ts";
import type { GitIdentity } from "../../git/identity.ts";
import { type TrunkRepo, wasDeleted } from "../../trunk/index.ts";
import type { SaveRecord, SaveRegistry } from "./registry.ts";
import { SAVED_REFS, saveMessage } from "./saved-work.ts";
import type { CommitPushStatus, FolderSnapshot, WatchedFolder, WorkSnapshot } from "./watched.ts";

export interface SaverContext {
  trunk: TrunkRepo;
  folder: WatchedFolder;
  registry: SaveRegistry;
  pusher: GitIdentity;
}

export interface SaveRequest {
  snapshot: FolderSnapshot;
  /** The folder's saves, read before the snapshot was taken. Work that was restored later is not in the snapshot. */
  records: readonly SaveRecord[];
  /** True if the user asked for this save, so that it may replace one that someone discarded. */
  isAsked: boolean;
}

/** The result for one snapshot: the id of its save, and the reason if it was deliberately not saved. */
interface Outcome {
  id?: string;
  leftOut?: string;
}

/** Updates the saves in the storage to match a folder's snapshot, without re-creating what someone deleted. */
export class Saver {
  /** The id of the repo that has been saved to so far. */
  #repo: string | undefined;

  constructor(private readonly context: SaverContext) {}

  /** Needs a freshly read trunk. Returns a description of each piece of work that was deliberately not saved. */
  async save(request: SaveRequest): Promise<string[]> {
    const { trunk, folder, registry, pusher } = this.context;
    const { snapshot, records } = request;
    await this.#requireSameRepo(records);
    const outcomes: Outcome[] = [];
    const failures: unknown[] = [];
    // Save the files first, since checking old branches can be slow. One failure does not stop the other saves.
    for (const pieces of [[snapshot], snapshot.others]) {
      const { epoch } = trunk.state;
      const statuses = await folder.pushStatuses(pieces.flatMap(commitsOf));
      for (const piece of pieces) {
        const ownStatuses = commitsOf(piece).flatMap((commit) => statuses.get(commit) ?? []);
        try {
          outcomes.push(await this.#savePiece(piece, ownStatuses, epoch, request));
        } catch (error) {
          if (error instanceof TrunksError && error.code === "unavailable") throw error;
          failures.push(error);
        }
      }
    }
    if (trunk.state.status === "live") this.#repo ??= trunk.state.id;
    // Work can move, as from the files to a stash. So no old save is deleted until everything has been saved.
    if (failures.length > 0) throw failures[0];
    const obsolete = records.filter(({ id }) => !outcomes.some((outcome) => outcome.id === id));
    await registry.drop(trunk, obsolete, pusher);
    return outcomes.flatMap(({ leftOut }) => leftOut ?? []);
  }

  /** A save may create a new repo, but must never re-create one that was deleted. */
  async #requireSameRepo(records: readonly SaveRecord[]): Promise<void> {
    const { trunk, folder } = this.context;
    const { status, id } = trunk.state;
    if (status === "live") {
      this.#repo ??= id;
      if (id === this.#repo) return;
      const remedy = "To save into the new one, run: trunks unmount --force && trunks mount --watch";
      throw new TrunksError("conflict", `repo "${trunk.name}" was deleted and made anew. ${remedy}`);
    }
    if (status === "absent" && !this.#repo && records.length === 0 && !(await folder.hasSeenRepo())) return;
    const message = `repo "${trunk.name}" is no longer in the storage. Only a push creates it again.`;
    throw new TrunksError("not_found", message);
  }

  async #savePiece(
    piece: WorkSnapshot,
    statuses: readonly CommitPushStatus[],
    epoch: number,
    { records, isAsked }: SaveRequest,
  ): Promise<Outcome> {
    if (!piece.dirty && statuses.every(({ state: place }) => place !== "local")) {
      const isRemoved = statuses.some(({ state: place }) => place === "removed");
      return isRemoved ? { leftOut: `${describe(piece)} (its commits were removed from the storage)` } : {};
    }
    const { trunk, registry } = this.context;
    const mine = records.filter((record) => record.tree && (record.key ?? record.branch ?? "HEAD") === keyOf(piece));
    const stored = mine.find(({ id, sha }) => trunk.state.refs.get(SAVED_REFS + id)?.id === sha);
    const message = saveMessage(piece, registry.folder);
    if (stored?.tree === piece.tree && stored.message === message) return { id: stored.id };

    const gone = stored ? undefined : mine.find(({ tree, base }) => tree === piece.tree && base === piece.base);
    if (gone && !(isAsked && piece.kind === "folder") && (await this.#wasDiscarded(gone))) {
      if (piece.kind !== "folder") return { id: gone.id, leftOut: `${describe(piece)} (its save was discarded)` };
      const remedy = "It is saved again at the next change, or by: trunks unmount";
      throw new TrunksError("conflict", `this folder's save was discarded, or taken over by another folder. ${remedy}`);
    }
    if (statuses.some(({ needsPurged }) => needsPurged)) {
      const fault = `${describe(piece)} builds on commits that were purged from the storage, and a save would bring them back.`;
      throw new TrunksError("conflict", `${fault} Move the work off them, with trunks pull or git rebase --onto.`);
    }
    return { id: await this.#send(piece, message, epoch, stored) };
  }

  /** A missing save counts as discarded only if the journal shows its deletion. Otherwise it was lost, and is redone. */
  async #wasDiscarded(record: SaveRecord): Promise<boolean> {
    const { trunk, registry } = this.context;
    if (record.discarded) return true;
    if (record.entry === undefined) return false;
    const discarded = await wasDeleted(trunk, SAVED_REFS + record.id, record.sha, record.entry);
    if (discarded) registry.add({ ...record, discarded });
    return discarded;
  }

  /** Returns the id of the save. */
  async #send(piece: WorkSnapshot, message: string, epoch: number, stored: SaveRecord | undefined): Promise<string> {
    const { trunk, folder, registry } = this.context;
    const { branch, base, tree } = piece;
    const id = stored?.id ?? trunk.storage.world.id().slice(0, 12);
    const previous = stored?.sha ?? null;
    const earlier = stored && (await this.#canExtend(stored, piece)) ? previous : null;
    const entry = Math.max(trunk.journal.head.number, 0);
    const sha = await folder.send({ ...piece, ref: SAVED_REFS + id, message, previous, earlier, epoch });
    if (sha === undefined) return this.#send(piece, message, epoch, undefined);
    registry.add({ id, sha, branch, base, tree, key: keyOf(piece), message, entry });
    return id;
  }

  /** A save keeps its parent save's commits alive, so it takes no such parent after an amend or a reset. */
  async #canExtend({ base: before, message }: SaveRecord, { base }: WorkSnapshot): Promise<boolean> {
    // An older release wrote records without a message, and its saves may hold commits that were reset away.
    if (message === undefined) return false;
    return before === null || before === base || (base !== null && this.context.folder.descends(base, before));
  }
}

function commitsOf({ base, merging }: WorkSnapshot): string[] {
  return base ? [base, ...merging] : merging;
}

/** Identifies a piece of work across snapshots. Keys cannot clash, as no branch has a space or is named HEAD. */
function keyOf({ kind, branch, base, stash }: WorkSnapshot): string {
  return branch ?? (kind === "folder" ? "HEAD" : `${kind} ${stash ?? base}`);
}

function describe({ branch, base, stash }: WorkSnapshot): string {
  if (stash) return `stash ${stash.slice(0, 12)}`;
  return branch ? `branch ${branch}` : `commit ${base?.slice(0, 12)}`;
}
