import { mapConcurrently } from "../../lib/concurrently.ts";
import { listKeys } from "../../lib/store/operations.ts";
import { ANNOUNCED_MS, announcedEntry, HINTS, hintedRepo, type Storage } from "../../lib/trunk/index.ts";

/** Every polling runner has seen a hint of this age, and none still waits for its entry. */
const SEEN_BY_ALL_MS = ANNOUNCED_MS;

/**
 * The hints of a storage. A repo keeps at least one for as long as it has work, so that a runner that starts, or was
 * away, finds all work with one request.
 */
export class Hints {
  readonly #storage: Storage;
  /** Each repo's hint keys, in order, with the time at which we first saw each. */
  #known = new Map<string, Map<string, number>>();

  constructor(storage: Storage) {
    this.#storage = storage;
  }

  of(repo: string): string[] {
    return [...(this.#known.get(repo)?.keys() ?? [])];
  }

  /** The last entry of a repo's trunk that a hint announces and that may yet come; -1 if there is none. */
  announced(repo: string): number {
    const since = this.#storage.world.elapsed() - ANNOUNCED_MS;
    const fresh = [...(this.#known.get(repo) ?? [])].filter(([, seenAt]) => seenAt > since);
    return fresh.reduce((last, [key]) => Math.max(last, announcedEntry(key) ?? -1), -1);
  }

  /** Lists the hints. Returns the repos that have a new hint, and those whose last hint is gone. */
  async poll(): Promise<{ hinted: string[]; cleared: string[] }> {
    const { reposStore, world } = this.#storage;
    const listed = new Map<string, Map<string, number>>();
    const hinted = new Set<string>();
    for await (const { key } of listKeys(reposStore, HINTS)) {
      const repo = hintedRepo(key);
      if (repo === undefined) continue;
      const seenAt = this.#known.get(repo)?.get(key);
      if (seenAt === undefined) hinted.add(repo);
      listed.set(repo, (listed.get(repo) ?? new Map<string, number>()).set(key, seenAt ?? world.elapsed()));
    }
    const cleared = [...this.#known.keys()].filter((repo) => !listed.has(repo));
    this.#known = listed;
    return { hinted: [...hinted], cleared };
  }

  /** Deletes old hints, but keeps each repo's last in key order. All runners pick the same one, so one always stays. */
  async trim(): Promise<void> {
    const oldest = this.#storage.world.elapsed() - SEEN_BY_ALL_MS;
    const spare = [...this.#known.values()].flatMap((keys) => [...keys].slice(0, -1));
    await this.remove(spare.flatMap(([key, seenAt]) => (seenAt < oldest ? key : [])).slice(0, 256));
  }

  /** Never throws. A hint that is not deleted counts as new at the next poll. */
  async remove(keys: string[]): Promise<void> {
    await mapConcurrently(keys, 16, async (key) => {
      await this.#storage.reposStore.delete(key).catch(() => {});
      const repo = hintedRepo(key) ?? "";
      this.#known.get(repo)?.delete(key);
      if (this.#known.get(repo)?.size === 0) this.#known.delete(repo);
    });
  }
}
