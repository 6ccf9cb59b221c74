import type { Store } from "../store/store.ts";

/** Under a storage's `trunks/`: an empty key for each push or queued job, so that one request finds all new work. */
export const HINTS = ".hints/";

/** Never fails. A lost hint only delays work, because runners also poll every repo in turn. */
export async function leaveHint(reposStore: Store, repo: string, id: string): Promise<void> {
  await reposStore.write(`${HINTS}${repo.toLowerCase().replaceAll("/", "+")}@${id}`, new Uint8Array()).catch(() => {});
}

/** The name of the repo that a key under `HINTS` is for. */
export function hintedRepo(key: string): string | undefined {
  return /^\.hints\/([a-z0-9._+-]+)@[^/]+$/.exec(key)?.[1]?.replaceAll("+", "/");
}

/** A runner waits this long for the entry that a hint announces. A writer that takes half as long leaves another hint. */
export const ANNOUNCED_MS = 10_000;

/** The number of the journal entry that was being written when a hint was left, if the hint names one. */
export function announcedEntry(key: string): number | undefined {
  const digits = /@[^.]+\.(\d+)$/.exec(key)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** Under a storage's `trunks/`: where runners record how much of a repo's journal CI has processed. */
export function bookmarkKey(repo: string): string {
  return `.bookmarks/${repo.toLowerCase().replaceAll("/", "+")}`;
}
