import { TrunksError } from "../../errors.ts";
import type { Identity } from "../../git/identity.ts";
import { wasDeleted } from "../../trunk/branch-history.ts";
import type { Trunk } from "../../trunk/trunk.ts";
import type { Claim, Ledger } from "./ledger.ts";
import { SAVED_REFS, saveMessage } from "./saved-work.ts";
import type { CommitStanding, FolderSnapshot, Snapshot, Watched } from "./watched.ts";

export interface SaverParts {
  trunk: Trunk;
  folder: Watched;
  ledger: Ledger;
  pusher: Identity;
}

export interface SaveRequest {
  snapshot: FolderSnapshot;
  /** As they were before the snapshot was taken. Work that was restored after that is not in it. */
  claims: readonly Claim[];
  /** True if the user asked for this save, so that it may replace one that someone discarded. */
  isAsked: boolean;
}

/** What became of one piece of work: the id of the save that stands for it, and why the storage lacks it if it does. */
interface Outcome {
  id?: string;
  leftOut?: string;
}

/** Makes the saves in the storage match a snapshot of a folder, and brings back nothing that someone deleted. */
export class Saver {
  /** The id of the repo that has been saved to so far. */
  #repo: string | undefined;

  constructor(private readonly parts: SaverParts) {}

  /** The trunk has just been read. Gives a phrase for each piece of work that was left out on purpose. */
  async save(request: SaveRequest): Promise<string[]> {
    const { trunk, folder, ledger, pusher } = this.parts;
    const { snapshot, claims } = request;
    await this.#requireSameRepo(claims);
    const outcomes: Outcome[] = [];
    const failures: unknown[] = [];
    // The files go first, as judging old branches can take long. One piece that fails does not hold up the others.
    for (const pieces of [[snapshot], snapshot.others]) {
      const { epoch } = trunk.state;
      const standings = await folder.standings(pieces.flatMap(commitsOf));
      for (const piece of pieces) {
        const judged = commitsOf(piece).flatMap((commit) => standings.get(commit) ?? []);
        try {
          outcomes.push(await this.#savePiece(piece, judged, epoch, request));
        } catch (error) {
          if (error instanceof TrunksError && error.code === "unavailable") throw error;
          failures.push(error);
        }
      }
    }
    if (trunk.state.status === "live") this.#repo ??= trunk.state.id;
    // Work moves between pieces, as from the files to a stash. So no save goes until every piece is safe.
    if (failures.length > 0) throw failures[0];
    const spent = claims.filter(({ id }) => !outcomes.some((outcome) => outcome.id === id));
    await ledger.drop(trunk, spent, pusher);
    return outcomes.flatMap(({ leftOut }) => leftOut ?? []);
  }

  /** A save creates a repo that is new, and never one that was deleted. */
  async #requireSameRepo(claims: readonly Claim[]): Promise<void> {
    const { trunk, folder } = this.parts;
    const { status, id } = trunk.state;
    if (status === "live") {
      this.#repo ??= id;
      if (id === this.#repo) return;
      const remedy = "To save into the new one, run: trunks unmount --force && trunks mount --watch";
      throw new TrunksError("conflict", `repo "${trunk.name}" was deleted and made anew. ${remedy}`);
    }
    if (status === "absent" && !this.#repo && claims.length === 0 && !(await folder.hasSeenRepo())) return;
    throw new TrunksError(
      "not_found",
      `repo "${trunk.name}" is no longer in the storage. Only a push creates it again.`,
    );
  }

  async #savePiece(
    piece: Snapshot,
    standings: readonly CommitStanding[],
    epoch: number,
    { claims, isAsked }: SaveRequest,
  ): Promise<Outcome> {
    if (!piece.dirty && standings.every(({ place }) => place !== "local")) {
      const isRemoved = standings.some(({ place }) => place === "removed");
      return isRemoved ? { leftOut: `${describe(piece)} (its commits were removed from the storage)` } : {};
    }
    const { trunk, ledger } = this.parts;
    const mine = claims.filter((claim) => claim.tree && (claim.key ?? claim.branch ?? "HEAD") === keyOf(piece));
    const stored = mine.find(({ id, sha }) => trunk.state.refs.get(SAVED_REFS + id)?.id === sha);
    const message = saveMessage(piece, ledger.folder);
    if (stored?.tree === piece.tree && stored.message === message) return { id: stored.id };

    const gone = stored ? undefined : mine.find(({ tree, base }) => tree === piece.tree && base === piece.base);
    if (gone && !(isAsked && piece.kind === "folder") && (await this.#wasDiscarded(gone))) {
      if (piece.kind !== "folder") return { id: gone.id, leftOut: `${describe(piece)} (its save was discarded)` };
      const remedy = "It is saved again at the next change, or by: trunks unmount";
      throw new TrunksError("conflict", `this folder's save was discarded, or taken over by another folder. ${remedy}`);
    }
    if (standings.some(({ needsPurged }) => needsPurged)) {
      const fault = `${describe(piece)} builds on commits that were purged from the storage, and a save would bring them back.`;
      throw new TrunksError("conflict", `${fault} Move the work off them, with trunks pull or git rebase --onto.`);
    }
    return { id: await this.#send(piece, message, epoch, stored) };
  }

  /** A save that is gone with no entry to say so was lost, as in a restore from a backup, and is made again. */
  async #wasDiscarded(claim: Claim): Promise<boolean> {
    const { trunk, ledger } = this.parts;
    if (claim.discarded) return true;
    if (claim.entry === undefined) return false;
    const discarded = await wasDeleted(trunk, SAVED_REFS + claim.id, claim.sha, claim.entry);
    if (discarded) ledger.add({ ...claim, discarded });
    return discarded;
  }

  /** Gives the id of the save. */
  async #send(piece: Snapshot, message: string, epoch: number, stored: Claim | undefined): Promise<string> {
    const { trunk, folder, ledger } = this.parts;
    const { branch, base, tree } = piece;
    const id = stored?.id ?? trunk.storage.world.id().slice(0, 12);
    const previous = stored?.sha ?? null;
    const earlier = stored && (await this.#canExtend(stored, piece)) ? previous : null;
    const entry = Math.max(trunk.journal.head.number, 0);
    const sha = await folder.send({ ...piece, ref: SAVED_REFS + id, message, previous, earlier, epoch });
    if (sha === undefined) return this.#send(piece, message, epoch, undefined);
    ledger.add({ id, sha, branch, base, tree, key: keyOf(piece), message, entry });
    return id;
  }

  /** A save keeps all that the one before it holds. So it starts afresh where commits were amended or reset away. */
  async #canExtend({ base: before, message }: Claim, { base }: Snapshot): Promise<boolean> {
    // A claim with no message is from a release that never started afresh.
    if (message === undefined) return false;
    return before === null || before === base || (base !== null && this.parts.folder.descends(base, before));
  }
}

function commitsOf({ base, merging }: Snapshot): string[] {
  return base ? [base, ...merging] : merging;
}

/** What a piece is known by from one snapshot to the next. No branch's name has a space or is HEAD. */
function keyOf({ kind, branch, base, stash }: Snapshot): string {
  return branch ?? (kind === "folder" ? "HEAD" : `${kind} ${stash ?? base}`);
}

function describe({ branch, base, stash }: Snapshot): string {
  if (stash) return `stash ${stash.slice(0, 12)}`;
  return branch ? `branch ${branch}` : `commit ${base?.slice(0, 12)}`;
}
