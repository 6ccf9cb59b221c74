import { existsSync } from "node:fs";
import { hasCode, messageOf, TrunksError } from "../../errors.ts";
import { createMutex } from "../../mutex.ts";
import { isoTime } from "../../time.ts";
import { realWorld } from "../../world.ts";
import type { Clone } from "../clone/clone.ts";
import type { WatchStatus } from "../shapes.ts";
import { Saver, type SaverContext } from "./saver.ts";

const POLL_MS = 1000;
const MAX_POLL_MS = 5000;
const RETRY_MS = 5000;
/** How often the storage is read while nothing changes in the folder. */
const VERIFY_MS = 30_000;
/** How long a status request waits for a fresh check. */
const STATUS_WAIT_MS = 10_000;

type WatcherContext = SaverContext & { clone: Clone };

/** Continuously saves a folder's unpushed work to the storage, on refs that no other watcher writes. */
export class Watcher {
  status: WatchStatus = { pid: process.pid, saved_at: null, error: null };
  /** Settles when it has been stopped, or the folder is gone. */
  readonly ended: Promise<void>;
  readonly #context: WatcherContext;
  readonly #saver: Saver;
  readonly #stopping = new AbortController();
  readonly #mutex = createMutex();
  /** The journal's head when the last snapshot was confirmed as saved. Unset while there may be unsaved work. */
  #savedAsOf: { hash: string | null } | undefined;

  constructor(context: WatcherContext) {
    this.#context = context;
    this.#saver = new Saver(context);
    this.ended = this.#watch();
  }

  /** Checks both the folder and the storage, and returns the status. If that is slow, it returns the last one. */
  async verifiedStatus(): Promise<WatchStatus> {
    const answered = new AbortController();
    const check = this.#mutex(async () => (this.#stopping.signal.aborted ? undefined : this.#check({ verify: true })));
    await Promise.race([check.catch(() => {}), realWorld.sleep(STATUS_WAIT_MS, answered.signal)]);
    answered.abort();
    return this.status;
  }

  /** Saves once more and stops. If the save fails, it throws and keeps watching. `isAsked` is false after a signal. */
  async stop({ isAsked }: { isAsked: boolean }): Promise<void> {
    try {
      if (this.#folderExists()) await this.#mutex(() => this.#check({ verify: true, isAsked }));
    } catch (cause) {
      // An unreachable storage is no failure if nothing has changed since the last complete save.
      if (!this.#savedAsOf || !hasCode(cause, "unavailable")) {
        const code = cause instanceof TrunksError ? cause.code : "storage_failed";
        const message = `the last changes are not saved: ${messageOf(cause)}`;
        throw new TrunksError(code, message, { data: { unsaved: true }, cause });
      }
    }
    await this.abandon();
  }

  async abandon(): Promise<void> {
    this.#stopping.abort();
    await this.ended;
    // A check for a status request may still be using the storage.
    await this.#mutex(async () => {});
  }

  #folderExists(): boolean {
    return existsSync(this.#context.clone.gitDir);
  }

  /** Polls, because file system watches are limited in number and unavailable in many sandboxes. */
  async #watch(): Promise<void> {
    const { signal } = this.#stopping;
    while (!signal.aborted && this.#folderExists()) {
      const start = realWorld.elapsed();
      const verify = this.#context.trunk.age > VERIFY_MS || this.status.error !== null;
      await this.#mutex(() => this.#check({ verify })).catch(() => {});
      const pause = Math.min(Math.max(POLL_MS, 2 * (realWorld.elapsed() - start)), MAX_POLL_MS);
      await realWorld.sleep(this.status.error ? RETRY_MS : pause, signal);
    }
  }

  /**
   * Saves what has changed. With `verify` it leaves no file for later, and it reads the storage even if nothing has
   * changed, as a save may be gone from there.
   */
  async #check({ verify, isAsked = false }: { verify: boolean; isAsked?: boolean }): Promise<void> {
    const { trunk, folder, registry } = this.#context;
    const time = isoTime(Date.now());
    try {
      if (this.#savedAsOf && (await folder.hasChanged())) this.#savedAsOf = undefined;
      if (this.#savedAsOf && !verify) return;
      await trunk.refresh();
      const { hash } = trunk.journal.head;
      let leftOut = this.status.left_out ?? [];
      let savedAt: string | null = time;
      if (this.#savedAsOf?.hash !== hash) {
        this.#savedAsOf = undefined;
        const { records } = registry;
        const snapshot = await folder.snapshot({ isUrgent: verify });
        leftOut = [...snapshot.skipped, ...(await this.#saver.save({ snapshot, records, isAsked }))];
        if (snapshot.isPartial) savedAt = this.status.saved_at;
        else this.#savedAsOf = { hash };
      }
      this.status = {
        pid: process.pid,
        saved_at: savedAt,
        error: null,
        ...(leftOut.length > 0 && { left_out: leftOut }),
      };
    } catch (error) {
      // An outage does not affect earlier saves. After these errors, though, they may be gone.
      const isGone = hasCode(error, "conflict") || hasCode(error, "not_found") || hasCode(error, "damaged");
      this.status = { ...this.status, error: messageOf(error), ...(isGone && { saved_at: null }) };
      throw error;
    }
  }
}
