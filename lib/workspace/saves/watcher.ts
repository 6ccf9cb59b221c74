import { existsSync } from "node:fs";
import { hasCode, messageOf, TrunksError } from "../../errors.ts";
import { createMutex } from "../../mutex.ts";
import { isoTime } from "../../time.ts";
import { realWorld } from "../../world.ts";
import type { Clone } from "../clone/clone.ts";
import type { WatchStatus } from "../shapes.ts";
import { Saver, type SaverParts } from "./saver.ts";

const LOOK_MS = 1000;
const LONGEST_LOOK_MS = 5000;
const RETRY_MS = 5000;
/** How often the storage is read while nothing changes in the folder. */
const VERIFY_MS = 30_000;
/** How long a question about the status waits for a fresh answer. */
const STATUS_WAIT_MS = 10_000;

export interface WatcherParts extends SaverParts {
  clone: Clone;
}

/** Keeps whatever is not pushed in the storage, on refs that no other watcher writes. */
export class Watcher {
  status: WatchStatus = { pid: process.pid, saved_at: null, error: null };
  /** Settles when it has been stopped, or the folder is gone. */
  readonly ended: Promise<void>;
  readonly #parts: WatcherParts;
  readonly #saver: Saver;
  readonly #stopping = new AbortController();
  readonly #mutex = createMutex();
  /** The journal's last entry when the storage was found to hold the last snapshot. Unset while it may not. */
  #savedAsOf: { hash: string | null } | undefined;

  constructor(parts: WatcherParts) {
    this.#parts = parts;
    this.#saver = new Saver(parts);
    this.ended = this.#watch();
  }

  /** The status after a new look at both the folder and the storage, unless that takes long. */
  async verifiedStatus(): Promise<WatchStatus> {
    const answered = new AbortController();
    const look = this.#mutex(async () => (this.#stopping.signal.aborted ? undefined : this.#look({ verify: true })));
    await Promise.race([look.catch(() => {}), realWorld.sleep(STATUS_WAIT_MS, answered.signal)]);
    answered.abort();
    return this.status;
  }

  /** Saves a last time. If that fails it throws, and goes on watching. `isAsked` is false when a signal is the cause. */
  async stop({ isAsked }: { isAsked: boolean }): Promise<void> {
    try {
      if (this.#folderExists()) await this.#mutex(() => this.#look({ verify: true, isAsked }));
    } catch (cause) {
      // Being offline is no reason to refuse, if nothing has changed since all was saved.
      if (!this.#savedAsOf || !hasCode(cause, "unavailable")) {
        const code = cause instanceof TrunksError ? cause.code : "storage_failed";
        throw new TrunksError(code, `the last changes are not saved: ${messageOf(cause)}`, {
          data: { unsaved: true },
          cause,
        });
      }
    }
    await this.abandon();
  }

  async abandon(): Promise<void> {
    this.#stopping.abort();
    await this.ended;
    // A look for a status may still be using the storage.
    await this.#mutex(async () => {});
  }

  #folderExists(): boolean {
    return existsSync(this.#parts.clone.gitDir);
  }

  /** It asks instead of being told, as file events are limited in number and missing in many sandboxes. */
  async #watch(): Promise<void> {
    const { signal } = this.#stopping;
    while (!signal.aborted && this.#folderExists()) {
      const start = realWorld.elapsed();
      const verify = this.#parts.trunk.age > VERIFY_MS || this.status.error !== null;
      await this.#mutex(() => this.#look({ verify })).catch(() => {});
      const pause = Math.min(Math.max(LOOK_MS, 2 * (realWorld.elapsed() - start)), LONGEST_LOOK_MS);
      await realWorld.sleep(this.status.error ? RETRY_MS : pause, signal);
    }
  }

  /** Saves what has changed. With `verify` it reads the storage even if nothing has, as a save may be gone from there. */
  async #look({ verify, isAsked = false }: { verify: boolean; isAsked?: boolean }): Promise<void> {
    const { trunk, folder, ledger } = this.#parts;
    const time = isoTime(Date.now());
    try {
      if (this.#savedAsOf && (await folder.hasChanged())) this.#savedAsOf = undefined;
      if (this.#savedAsOf && !verify) return;
      await trunk.refresh();
      const { hash } = trunk.journal.head;
      let leftOut = this.status.left_out ?? [];
      if (this.#savedAsOf?.hash !== hash) {
        this.#savedAsOf = undefined;
        const { claims } = ledger;
        const snapshot = await folder.snapshot();
        leftOut = [...snapshot.skipped, ...(await this.#saver.save({ snapshot, claims, isAsked }))];
        this.#savedAsOf = { hash };
      }
      this.status = { pid: process.pid, saved_at: time, error: null, ...(leftOut.length > 0 && { left_out: leftOut }) };
    } catch (error) {
      // An outage leaves what was saved as it is. After these faults, that may be gone.
      const isGone = hasCode(error, "conflict") || hasCode(error, "not_found") || hasCode(error, "damaged");
      this.status = { ...this.status, error: messageOf(error), ...(isGone && { saved_at: null }) };
      throw error;
    }
  }
}
