import type { Store } from "../store/store.ts";

/** Under a storage's `trunks/`: an empty key for each push or queued job, so that one request finds all new work. */
export const HINTS = ".hints/";

/** Hints may be lost, since runners also sweep. So this never fails. */
export async function leaveHint(shelf: Store, repo: string, id: string): Promise<void> {
  await shelf.write(`${HINTS}${repo.toLowerCase().replaceAll("/", "+")}@${id}`, new Uint8Array()).catch(() => {});
}

/** The repo that a key under `HINTS` speaks of. */
export function hintedRepo(key: string): string | undefined {
  return /^\.hints\/([a-z0-9._+-]+)@[^/]+$/.exec(key)?.[1]?.replaceAll("+", "/");
}

/** A runner waits this long for the entry that a hint announces. A writer that takes half as long leaves another hint. */
export const ANNOUNCED_MS = 10_000;

/** The number of the trunk's entry that was on its way when a hint was left, if it names one. */
export function announcedEntry(key: string): number | undefined {
  const digits = /@[^.]+\.(\d+)$/.exec(key)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** Under a storage's `trunks/`: where runners note how far a repo's CI has come. */
export function bookmarkKey(repo: string): string {
  return `.bookmarks/${repo.toLowerCase().replaceAll("/", "+")}`;
}
