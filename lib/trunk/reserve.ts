import { randomBytes } from "node:crypto";
import { hasCode } from "../errors.ts";
import { exists } from "../store/operations.ts";
import type { Store } from "../store/store.ts";

/**
 * Under a storage's `trunks/`: padding that reserves disk space. Freeing space takes a journal entry that names what
 * will be deleted. On a full disk, deleting this key makes room for that entry.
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
export async function keepReserve(reposStore: Store): Promise<void> {
  // A repo outside any storage is in a folder of the user's own, not in `trunks`. No reserve is put there.
  if (!/^(local|file|sftp):[^?]*\/trunks(\?|$)/.test(reposStore.url)) return;
  try {
    // Random, so that a file system that compresses needs the room too.
    if (!(await exists(reposStore, RESERVE_KEY))) await reposStore.write(RESERVE_KEY, randomBytes(RESERVE_BYTES));
  } catch {
    // The next cleaning tries again.
  }
}

/** Never fails. */
export async function releaseReserve(reposStore: Store): Promise<void> {
  await reposStore.delete(RESERVE_KEY).catch(() => {});
}
