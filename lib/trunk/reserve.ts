import { randomBytes } from "node:crypto";
import { hasCode } from "../errors.ts";
import { exists } from "../store/operations.ts";
import type { Store } from "../store/store.ts";

/**
 * Under a storage's `trunks/`: bytes that mean nothing. Space is freed by a journal entry that names what will be
 * deleted, and on a full disk, deleting this key makes room for that entry.
 */
const RESERVE_KEY = ".reserve";
const RESERVE_BYTES = 64 * 1024;

/** Whether a write failed in a way that deleting something may cure. */
export function isOutOfSpace(error: unknown): boolean {
  if (hasCode(error, "mirror_behind", "outcome_unknown")) return isOutOfSpace(error.cause);
  // SFTP has no error of its own for a full disk, and some S3 servers deny a write that is over the quota.
  return hasCode(error, "storage_failed") || (hasCode(error, "denied") && /quota/i.test(error.message));
}

/** Sets space aside on a store that is a disk, unless that is done. Never fails. */
export async function keepReserve(shelf: Store): Promise<void> {
  // The folder around a trunk that stands alone is the user's own, and is not called `trunks`.
  if (!/^(local|file|sftp):[^?]*\/trunks(\?|$)/.test(shelf.url)) return;
  try {
    // Random, so that a file system that compresses needs the room too.
    if (!(await exists(shelf, RESERVE_KEY))) await shelf.write(RESERVE_KEY, randomBytes(RESERVE_BYTES));
  } catch {
    // The next cleaning tries again.
  }
}

/** Never fails. */
export async function releaseReserve(shelf: Store): Promise<void> {
  await shelf.delete(RESERVE_KEY).catch(() => {});
}
