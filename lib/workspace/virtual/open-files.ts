import { setTimeout } from "node:timers/promises";
import { TrunksError } from "../../errors.ts";
import { summarizeNames } from "../../text.ts";
import type { FileNode, ReplacedFile } from "../../trunk/index.ts";

/** The kernel reports that a file was closed a moment after `close` has returned. */
const CLOSE_WAIT = { times: 20, ms: 50 };

/** How long the kernel is assumed to cache a file's size. This is well over the timeout that the mount sets. */
const SIZE_CACHED_MS = 1000;

interface Handle {
  path: string;
  isWriting: boolean;
  /** Its version of the file is gone, so reading it fails. */
  isStale: boolean;
}

/**
 * The files that programs hold open, by paths that start with a slash.
 *
 * The kernel has one cache for each inode, so a reader is safe from a new version only if that gets another inode. FUSE
 * gives it one only when the name is unlinked through the kernel. So a file that a pull replaces while it is open goes on
 * showing its old version, until `detachReplaced` has had it unlinked. That unlinking leaves the new version in place.
 */
export class OpenFiles {
  readonly #handles = new Map<number, Handle>();
  #lastHandle = 0;
  /** When the kernel last asked for the size of each file, oldest first. */
  readonly #askedAt = new Map<string, number>();
  /** The old version of each file that is being replaced, or nothing once it has been unlinked. */
  readonly replaced = new Map<string, FileNode | undefined>();

  open(path: string, { isWriting }: { isWriting: boolean }): number {
    if (isWriting) this.refuseIfReplaced(path);
    // The binding passes a handle as a 32-bit number, and takes 0 for none.
    this.#lastHandle = (this.#lastHandle % 0x7fffffff) + 1;
    this.#handles.set(this.#lastHandle, { path, isWriting, isStale: false });
    return this.#lastHandle;
  }

  /** While the kernel caches a size, it would truncate reads of a new version, so the file is treated as open. */
  noteSizeAsked(path: string): void {
    const now = performance.now();
    this.#askedAt.delete(path);
    this.#askedAt.set(path, now);
    for (const [earlier, time] of this.#askedAt) {
      if (now - time < SIZE_CACHED_MS) break;
      this.#askedAt.delete(earlier);
    }
  }

  close(handle: number): void {
    this.#handles.delete(handle);
  }

  moved(from: string, to: string): void {
    for (const handle of this.#handles.values()) {
      if (isWithin(handle.path, from)) handle.path = to + handle.path.slice(from.length);
    }
  }

  refuseIfStale(handle: number): void {
    if (this.#handles.get(handle)?.isStale) throw systemError("ESTALE");
  }

  /** A change to a file that is being replaced, or to a folder around it, would be lost. */
  refuseIfReplaced(path: string): void {
    for (const replaced of this.replaced.keys()) if (isWithin(replaced, path)) throw systemError("ESTALE");
  }

  /** Calls `replace`, unless a program is writing to one of the files: what it writes later would be lost. */
  async replace(files: readonly ReplacedFile[], replace: () => void): Promise<void> {
    const oldVersions = new Map(files.map(({ path, node }) => [`/${path}`, node]));
    const affected = (): Handle[] => [...this.#handles.values()].filter(({ path }) => oldVersions.has(path));
    const writers = (): Handle[] => affected().filter(({ isWriting }) => isWriting);
    for (let waits = 0; waits < CLOSE_WAIT.times && writers().length > 0; waits++) await setTimeout(CLOSE_WAIT.ms);
    const paths = [...new Set(writers().map(({ path }) => path.slice(1)))].sort();
    if (paths.length > 0) {
      const message = `a program has ${summarizeNames(paths)} open for writing. Nothing was changed. Close it, and try again.`;
      throw new TrunksError("conflict", message, { data: { paths } });
    }
    const cached = [...this.#askedAt].filter(([, time]) => performance.now() - time < SIZE_CACHED_MS);
    for (const path of [...affected().map((handle) => handle.path), ...cached.map(([asked]) => asked)]) {
      if (oldVersions.has(path)) this.replaced.set(path, oldVersions.get(path));
    }
    replace();
  }

  /** Call this without the overlay's mutex. `unlink` may block in the kernel behind a program that waits for it. */
  async detachReplaced(unlink: (paths: string[]) => Promise<void>): Promise<void> {
    if (this.replaced.size === 0) return;
    await unlink([...this.replaced.keys()]);
    // A file whose folder is gone too cannot be unlinked.
    for (const handle of this.#handles.values()) handle.isStale ||= this.replaced.get(handle.path) !== undefined;
    this.replaced.clear();
  }
}

function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(`${folder}/`);
}

export function systemError(code: string): Error {
  return Object.assign(new Error(code), { code });
}
