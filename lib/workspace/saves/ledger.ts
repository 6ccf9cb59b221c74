import { createHash } from "node:crypto";
import { statSync } from "node:fs";
import { hostname } from "node:os";
import * as v from "valibot";
import type { Identity } from "../../git/identity.ts";
import { objectIdSchema } from "../../objects/segment.ts";
import type { Trunk } from "../../trunk/trunk.ts";
import { type Clone, gitPath } from "../clone/clone.ts";
import { readNote, writeNote } from "../notes.ts";
import { dropSaves } from "./saved-work.ts";

const claimSchema = v.object({
  id: v.string(),
  sha: objectIdSchema,
  branch: v.nullable(v.string()),
  base: v.nullable(objectIdSchema),
  /** Only of a save that this folder made. One that it restored has none. */
  tree: v.optional(objectIdSchema),
  /** Which piece of the folder's work it is a save of. Default: the branch. */
  key: v.optional(v.string()),
  message: v.optional(v.string()),
  /** A journal entry from before the save was made. */
  entry: v.optional(v.number()),
  /** Someone deleted the save, so it is not made again until its work changes. */
  discarded: v.optional(v.boolean()),
});
export type Claim = v.InferOutput<typeof claimSchema>;

const ledgerSchema = v.object({ owner: v.string(), claims: v.array(claimSchema) });

/** The saves whose work is in this folder, and which it therefore may replace or delete. Losing it loses no work. */
export class Ledger {
  private constructor(
    private readonly path: string,
    private readonly owner: string,
  ) {}

  static async of(clone: Clone): Promise<Ledger> {
    // A copy of the folder is another owner, as the original may still be watched.
    const owner = JSON.stringify([hostname(), clone.root, statSync(clone.gitDir).ino]);
    return new Ledger(await gitPath(clone, "trunks/saves.json"), owner);
  }

  /** Tells this folder's saves from those of other folders. */
  get folder(): string {
    return createHash("sha256").update(this.owner).digest("hex").slice(0, 12);
  }

  /** Read each time, since a watcher and a command may both be at work. */
  get claims(): Claim[] {
    const found = readNote(this.path, ledgerSchema);
    return found?.owner === this.owner ? found.claims : [];
  }

  add(claim: Claim): void {
    this.#write([...this.claims.filter(({ id }) => id !== claim.id), claim]);
  }

  forget(claims: readonly Claim[]): void {
    this.#write(this.claims.filter(({ sha }) => !claims.some((claim) => claim.sha === sha)));
  }

  /** For saves whose work is safe elsewhere. */
  async drop(trunk: Trunk, claims: readonly Claim[], pusher: Identity): Promise<void> {
    if (claims.length === 0) return;
    await dropSaves(trunk, claims, pusher);
    this.forget(claims);
  }

  /** Drops a branch's saves after a push that left nothing behind. A failure only means that they are offered again. */
  async settle(trunk: Trunk, branch: string, pusher: Identity, isAllPushed: () => Promise<boolean>): Promise<void> {
    // Read before the folder is looked at: a save that comes after that holds newer work.
    const claims = this.claims.filter((claim) => claim.branch === branch);
    if (claims.length > 0 && (await isAllPushed())) await this.drop(trunk, claims, pusher).catch(() => {});
  }

  #write(claims: Claim[]): void {
    writeNote(this.path, { owner: this.owner, claims });
  }
}
