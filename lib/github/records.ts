import { createHash } from "node:crypto";
import { hasCode } from "../errors.ts";
import { BRANCHES } from "../git/ref-name.ts";
import { HIDDEN_REFS } from "../objects/repo-view.ts";
import { type Pusher, push, type TrunkRepo, triggersOf } from "../trunk/index.ts";
import { cloneUrl, type GitHubRepository } from "./server.ts";

export const MIRROR_PUSHER: Pusher = { name: "GitHub mirror", email: "" };

/** The push option that marks a ref update as pulled from GitHub. */
export const PULLED_OPTION = "mirror.pull";

const MAX_SEARCHED_ENTRIES = 10_000;

/**
 * Tells which commits on GitHub the mirror may overwrite. The last commit that it wrote to each branch is kept in a
 * hidden ref of the trunk, so that every machine can read it and garbage collection keeps the commit.
 */
export class MirrorRecords {
  readonly #trunk: TrunkRepo;
  readonly #prefix: string;

  constructor(trunk: TrunkRepo, github: GitHubRepository) {
    this.#trunk = trunk;
    this.#prefix = `${HIDDEN_REFS}github/${shortDigest(cloneUrl(github).toLowerCase())}/`;
  }

  lastWritten(ref: string): string | undefined {
    return this.#trunk.state.refs.get(this.#keyOf(ref))?.id;
  }

  /**
   * Whether someone once pushed `id` to this ref in the trunk, and the trunk still has it. If so, it was replaced
   * there on purpose. This is the fallback for when a job could not write its record, or died before it did.
   */
  async wasPushed(ref: string, id: string): Promise<boolean> {
    const trunk = this.#trunk;
    if (!(await trunk.reader().has([id])).has(id)) return false;
    const oldest = trunk.journal.head.number - MAX_SEARCHED_ENTRIES;
    for await (const entry of trunk.journal.entriesBackwards()) {
      const move = triggersOf(entry).find((trigger) => trigger.ref === ref && trigger.after === id);
      if (move) return !move.options.includes(PULLED_OPTION);
      if (entry.number <= oldest) break;
    }
    return false;
  }

  /** Records what was just written to each branch, and forgets the branches that the trunk no longer has. */
  async record(written: ReadonlyMap<string, string>): Promise<void> {
    if (written.size === 0) return;
    const { refs } = await this.#trunk.require();
    const live = new Set([...refs.keys()].filter((ref) => ref.startsWith(BRANCHES)).map((ref) => this.#keyOf(ref)));
    const values = new Map<string, string | null>();
    for (const [ref, id] of written) if (live.has(this.#keyOf(ref))) values.set(this.#keyOf(ref), id);
    for (const key of refs.keys()) if (key.startsWith(this.#prefix) && !live.has(key)) values.set(key, null);
    if (values.size === 0) return;
    const updates = [...values].map(([ref, id]) => ({ ref, old: refs.get(ref)?.id ?? null, new: id }));
    try {
      await push(this.#trunk, { updates, pusher: MIRROR_PUSHER });
    } catch (error) {
      // A job without `contents: write` gets here, for example. `wasPushed` recognises the commits without a record.
      if (!hasCode(error, "denied", "unavailable", "mirror_behind")) throw error;
    }
  }

  /** The name is hashed because `a` and `a/b` may both have a record, and Git does not allow both as refs. */
  #keyOf(ref: string): string {
    return this.#prefix + shortDigest(ref);
  }
}

export function shortDigest(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 16);
}
