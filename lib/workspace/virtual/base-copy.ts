import { setTimeout } from "node:timers/promises";
import { createMutex } from "../../mutex.ts";
import { TreeLookup } from "../../objects/files.ts";
import { isRegularFile, MODE } from "../../objects/tree.ts";
import { committedPaths, type LocalBranch, type LocalObjects, treeOfCommit } from "../../trunk/index.ts";

const PAUSE_MS = { least: 100, most: 5000 };
const CLOSE_WAIT_MS = 10_000;

/**
 * Keeps on this machine what a merge needs of a mount's base commit: the folders around each changed path, and the old
 * version of each edited file. Garbage collection may delete them from the storage after someone rewrites history.
 * No write waits for this and it never fails, since the changes can be salvaged without it.
 */
export class BaseCopy {
  readonly #mutex = createMutex();
  readonly #closing = new AbortController();
  #isScheduled = false;
  #pause = PAUSE_MS.least;

  constructor(
    private readonly local: LocalBranch,
    private readonly copies: LocalObjects,
  ) {}

  /** Schedules an update of the copy. The delay grows with the duration of the last update. */
  schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    this.#mutex(async () => {
      await setTimeout(this.#pause, undefined, { ref: false, signal: this.#closing.signal });
      this.#isScheduled = false;
      const start = performance.now();
      await this.#copy();
      this.#pause = Math.min(Math.max(10 * (performance.now() - start), PAUSE_MS.least), PAUSE_MS.most);
    }).catch(() => {});
  }

  /** Updates the copy, and deletes what is no longer needed. It gives up after a while if the storage is down. */
  async close(): Promise<void> {
    this.#closing.abort();
    const update = this.#mutex(async () => this.copies.keepOnly(await this.#copy()));
    await Promise.race([update, setTimeout(CLOSE_WAIT_MS, undefined, { ref: false })]).catch(() => {});
  }

  /** Returns the ids of all objects that are needed. */
  async #copy(): Promise<Set<string>> {
    const { objects, position, files } = this.local;
    const edited = (await this.local.edits()).map(({ path }) => path);
    const paths = new Set([...edited, ...(await committedPaths(objects, position))]);
    const root = paths.size > 0 ? await treeOfCommit(objects, position.base) : undefined;
    if (!root || !position.base) return new Set();
    const [base, needed] = [new TreeLookup(objects, root), new Set([position.base, root])];
    for (const path of paths) {
      for (const entry of await base.along(path)) {
        const isMergeable = isRegularFile(entry) && !objects.trunk.state.large.has(entry.id);
        if (entry.mode === MODE.tree || (isMergeable && (await files.find(path.split("/"))))) needed.add(entry.id);
      }
    }
    for await (const [, object] of objects.each([...needed].filter((id) => !this.copies.local.has(id)))) {
      await this.copies.add(object);
    }
    return needed;
  }
}
