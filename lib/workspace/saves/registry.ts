import { createHash } from "node:crypto";
import { statSync } from "node:fs";
import { hostname } from "node:os";
import * as v from "valibot";
import type { GitIdentity } from "../../git/identity.ts";
import { objectIdSchema } from "../../objects/segment.ts";
import type { TrunkRepo } from "../../trunk/index.ts";
import { type Clone, gitPath } from "../clone/clone.ts";
import { readStateFile, writeStateFile } from "../state-file.ts";
import { dropSaves } from "./saved-work.ts";

const recordSchema = v.object({
  id: v.string(),
  sha: objectIdSchema,
  branch: v.nullable(v.string()),
  base: v.nullable(objectIdSchema),
  /** Set only for a save that this folder made, and not for one that it restored. */
  tree: v.optional(objectIdSchema),
  /** Identifies which part of the folder's work was saved. Default: the branch. */
  key: v.optional(v.string()),
  message: v.optional(v.string()),
  /** A journal entry from before the save was made. */
  entry: v.optional(v.number()),
  /** Someone deleted the save, so it is not made again until its work changes. */
  discarded: v.optional(v.boolean()),
});
export type SaveRecord = v.InferOutput<typeof recordSchema>;

const registrySchema = v.object({ owner: v.string(), claims: v.array(recordSchema) });

/** A local list of the saves whose work is in this folder, which it may replace or delete. Losing it loses no work. */
export class SaveRegistry {
  private constructor(
    private readonly path: string,
    private readonly owner: string,
  ) {}

  static async of(clone: Clone): Promise<SaveRegistry> {
    // A copy of the folder must not inherit the list, because the original may still be watched.
    const owner = JSON.stringify([hostname(), clone.root, statSync(clone.gitDir).ino]);
    return new SaveRegistry(await gitPath(clone, "trunks/saves.json"), owner);
  }

  /** An id that distinguishes this folder's saves from those of other folders. */
  get folder(): string {
    return createHash("sha256").update(this.owner).digest("hex").slice(0, 12);
  }

  /** Read from disk each time, because a watcher and a command may both be running. */
  get records(): SaveRecord[] {
    const found = readStateFile(this.path, registrySchema);
    return found?.owner === this.owner ? found.claims : [];
  }

  add(record: SaveRecord): void {
    this.#write([...this.records.filter(({ id }) => id !== record.id), record]);
  }

  /** Deletes saves from the storage and from this list. Their work must be safe elsewhere. */
  async drop(trunk: TrunkRepo, records: readonly SaveRecord[], pusher: GitIdentity): Promise<void> {
    if (records.length === 0) return;
    await dropSaves(trunk, records, pusher);
    this.#write(this.records.filter(({ sha }) => !records.some((record) => record.sha === sha)));
  }

  /** Deletes a branch's saves once all its work is pushed. If that fails, they are merely offered for restoring again. */
  async dropIfPushed(
    trunk: TrunkRepo,
    branch: string,
    pusher: GitIdentity,
    isAllPushed: () => Promise<boolean>,
  ): Promise<void> {
    // Read the list before checking the folder. A save made after that check holds newer work, and must stay.
    const records = this.records.filter((record) => record.branch === branch);
    if (records.length > 0 && (await isAllPushed())) await this.drop(trunk, records, pusher).catch(() => {});
  }

  #write(records: SaveRecord[]): void {
    writeStateFile(this.path, { owner: this.owner, claims: records });
  }
}
