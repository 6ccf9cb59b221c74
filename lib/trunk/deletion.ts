import { hasCode, TrunksError } from "../errors.ts";
import { BASELINE_KEY } from "../journal/baseline.ts";
import { entryKey, readEntryHash } from "../journal/entry.ts";
import { SNAPSHOT_KEY } from "../journal/snapshot.ts";
import { storeTime } from "../store/clock.ts";
import { deleteAll } from "../store/operations.ts";
import type { Store } from "../store/store.ts";
import { readMarker } from "./copy-marker.ts";
import { DAY_MS, entryStoredAt } from "./entry-times.ts";
import { bookmarkKey } from "./hints.ts";
import { isOutOfSpace, keepReserve, releaseReserve } from "./reserve.ts";
import { TRASHED } from "./state.ts";
import type { TrunkRepo } from "./trunk.ts";
import { Writer } from "./writer.ts";

/** Deletes a repo so that it can be restored. All of it stays where it is, and takes no change until then. */
export async function trashTrunk(trunk: TrunkRepo): Promise<void> {
  await trunk.requireStored();
  requireEveryCopy(trunk);
  // If the repo is in the trash already, opening the writer finishes the job by updating the mirrors.
  const writer = await Writer.open(trunk, { allowTrashed: true });
  await writer.commit(({ status, primary }) =>
    status === "live" ? [{ type: "promote", copy: TRASHED + primary }] : [],
  );
  await trunk.storage.hint(trunk.name);
}

export async function restoreTrunk(trunk: TrunkRepo): Promise<void> {
  const wasTrashed = (await trunk.requireStored()).status === "trashed";
  requireEveryCopy(trunk);
  const writer = await Writer.open(trunk, { allowTrashed: true });
  if (!wasTrashed) throw new TrunksError("already_exists", `repo "${trunk.name}" is not deleted.`);
  await writer.commit(({ status, primary }) => (status === "trashed" ? [{ type: "promote", copy: primary }] : []));
  await trunk.storage.hint(trunk.name);
}

/** When a repo went into the trash, and from when a cleaning may erase it, both by the store's clock. */
export async function trashTimes(
  trunk: TrunkRepo,
  retentionDays: number = trunk.state.retentionDays,
): Promise<{ deletedAt: number; expiresAt: number }> {
  let { number } = trunk.journal.head;
  for await (const entry of trunk.journal.entriesBackwards()) {
    // The promotion of a mirror puts the repo back in the trash with its second transaction.
    if (!entry.transactions.find((change) => change.type === "promote")?.copy.startsWith(TRASHED)) continue;
    number = entry.number;
    break;
  }
  const deletedAt = await entryStoredAt(trunk, number);
  return { deletedAt, expiresAt: deletedAt + retentionDays * DAY_MS };
}

/** Erases a repo that is in the trash and has just been read, if its retention period is over. Says whether it did. */
export async function eraseIfExpired(trunk: TrunkRepo, retentionDays?: number): Promise<boolean> {
  const { number } = trunk.journal.head;
  const { expiresAt } = await trashTimes(trunk, retentionDays);
  const { reposStore } = trunk.storage;
  const now = await storeTime(reposStore).catch(async (error: unknown) => {
    if (!isOutOfSpace(error)) throw error;
    await releaseReserve(reposStore);
    return storeTime(reposStore);
  });
  if (now < expiresAt) return false;
  await deleteTrunk(trunk, async () => {
    for await (const { transactions } of trunk.journal.entries(number + 1)) {
      if (!transactions.some(({ type }) => type === "promote")) continue;
      throw new TrunksError("conflict", `repo "${trunk.name}" was restored or moved meanwhile. Nothing was erased.`);
    }
  });
  return true;
}

/**
 * Erases a repo with its CI history, from the mirrors too. Running it again finishes one that was interrupted.
 * `confirm` may throw to stop it, and is called on the newest state before anything goes.
 */
export async function deleteTrunk(trunk: TrunkRepo, confirm: () => Promise<void> = async () => {}): Promise<void> {
  const { storage } = trunk;
  if (storage.mirrors.viaRunner) throw new TrunksError("denied", "a job may not delete its repo.");
  // What an interrupted deletion leaves looks damaged.
  await trunk.requireStored().catch((error: unknown) => {
    if (!hasCode(error, "damaged") && trunk.state.status !== "deleted") throw error;
  });
  requireEveryCopy(trunk);
  const isMarked = await markDeleted(trunk, confirm).then(
    () => true,
    (error: unknown) => (isOutOfSpace(error) ? false : Promise.reject(error)),
  );
  const mirrors = await mirrorStores(trunk);
  if (!isMarked) await markDeletedInFullStore(trunk, mirrors, confirm);
  for (const store of mirrors) await erase(store);
  await deleteAll(storage.ci(trunk.name), "");
  await storage.reposStore.delete(bookmarkKey(trunk.name));
  await erase(trunk.store);
  if (!isMarked) await keepReserve(storage.reposStore);
}

function requireEveryCopy({ storage, state }: TrunkRepo): void {
  if (storage.mirrors.viaRunner) throw new TrunksError("denied", "a job may not delete or restore its repo.");
  if (storage.mirrors.leftBehind(state.mirrors).length > 0) {
    throw new TrunksError("rejected", "that would leave the repo's mirrors behind. Use a storage profile, not a URL.");
  }
}

/** Appends the `delete` entry, after which every push is refused. */
async function markDeleted(
  trunk: TrunkRepo,
  confirm: () => Promise<void>,
  open: typeof Writer.ignoringMirrors = Writer.open,
): Promise<void> {
  if (trunk.state.status !== "live" && trunk.state.status !== "trashed") return;
  const writer = await open(trunk, { allowTrashed: true });
  await writer.commit(() => confirm().then(() => [{ type: "delete" }]));
}

/** Makes room for the entry on the primary: first from the reserve, and failing that from the repo itself. */
async function markDeletedInFullStore(trunk: TrunkRepo, mirrors: Store[], confirm: () => Promise<void>): Promise<void> {
  const tryMark = (): Promise<boolean> =>
    markDeleted(trunk, confirm, Writer.ignoringMirrors).then(
      () => true,
      (error: unknown) => {
        // A mirror that is about to be erased need not get the entry.
        if (hasCode(error, "mirror_behind")) return true;
        return isOutOfSpace(error) ? false : Promise.reject(error);
      },
    );
  await releaseReserve(trunk.storage.reposStore);
  if (await tryMark()) return;
  await deleteAll(trunk.storage.ci(trunk.name), "");
  for (const store of [...mirrors, trunk.store]) await deleteAll(store, "segments/");
  // If there is still no room, there is none for a push either.
  await tryMark();
}

/** The mirrors' stores that hold this same repo. Anyone can put an address in the journal, so no other is erased. */
async function mirrorStores(trunk: TrunkRepo): Promise<Store[]> {
  const { state, store: own } = trunk;
  const stores: Store[] = [];
  for (const mirror of state.mirrors) {
    const store = await trunk.mirrorStore(mirror);
    const marker = await readMarker(store);
    const holdsTrunk = marker
      ? marker.trunk === state.id
      : (await readEntryHash(store, 0)) === (await readEntryHash(own, 0));
    if (holdsTrunk) stores.push(store);
  }
  return stores;
}

/** Once the first entry and the snapshot are gone, what is left cannot be taken for an earlier state of the repo. */
async function erase(store: Store): Promise<void> {
  await deleteAll(store, "segments/");
  await store.delete(BASELINE_KEY);
  await store.delete(entryKey(0));
  await store.delete(entryKey(1));
  await store.delete(SNAPSHOT_KEY);
  await deleteAll(store, "journal/");
  await deleteAll(store, "");
}
