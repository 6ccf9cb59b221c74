import { mapConcurrently } from "../../concurrently.ts";
import { messageOf, TrunksError } from "../../errors.ts";
import { listPages } from "../../store/operations.ts";
import { plural } from "../../text.ts";
import { DAY_MS, entryStoredAt } from "../entry-times.ts";
import { repackWithGit } from "../git/repack.ts";
import { HINTS, hintedRepo } from "../hints.ts";
import { isOutOfSpace, keepReserve } from "../reserve.ts";
import type { TrunkRepo } from "../trunk.ts";
import { type CollectOptions, type CollectResult, collectGarbage, sizeOfSegments } from "./collect.ts";
import { makeRoom } from "./make-room.ts";
import { refreshTipPack } from "./tip-pack.ts";

/** Collects a trunk's garbage with Git, and deletes its old hints, which gather where no runner reads them. */
export async function cleanTrunk(trunk: TrunkRepo, given: Omit<CollectOptions, "repack"> = {}): Promise<CollectResult> {
  const options = { ...given, repack: repackWithGit };
  let wasFull = false;
  const collected = await collectGarbage(trunk, options).catch((error: unknown) => {
    wasFull = isOutOfSpace(error);
    return wasFull ? collectInFullStore(trunk, options) : Promise.reject(error);
  });
  await deleteStaleHints(trunk);
  const { storage, state } = trunk;
  await keepReserve(storage.reposStore);
  for (const mirror of state.mirrors) await keepReserve(await storage.mirrorReposStore(mirror));
  // The collection has retired the tip pack. A store that is short of room does without a new one.
  if (!wasFull) await refreshTipPack(trunk);
  return collected;
}

/** In a full store there is no grace period by default, even though a running clone may then have to start again. */
async function collectInFullStore(trunk: TrunkRepo, given: CollectOptions): Promise<CollectResult> {
  const options = { ...given, graceMs: given.graceMs ?? 0 };
  const before = sizeOfSegments(trunk.state);
  let deleted = 0;
  try {
    deleted = await makeRoom(trunk, options);
    const collected = await collectGarbage(trunk, options);
    return { ...collected, before, deleted: deleted + collected.deleted };
  } catch (cause) {
    if (!isOutOfSpace(cause)) throw cause;
    const outcome = `${plural(deleted, "unused segment")} could be deleted, but there is no room to repack the rest.`;
    const remedy =
      "To free more, delete branches and clean with --retention-days 0, or run trunks actions prune or trunks repo delete --yes.";
    throw new TrunksError("storage_failed", `${messageOf(cause)}\n${outcome} ${remedy}`, { data: { deleted }, cause });
  }
}

async function deleteStaleHints(trunk: TrunkRepo): Promise<void> {
  const { reposStore } = trunk.storage;
  // The collection has just appended this entry, so its time is the present by the store's clock.
  const now = await entryStoredAt(trunk, trunk.journal.head.number);
  for await (const { keys } of listPages(reposStore, HINTS)) {
    const stale = keys.filter(
      ({ key, modified }) => hintedRepo(key) === trunk.name.toLowerCase() && now - modified.getTime() > DAY_MS,
    );
    await mapConcurrently(stale, 16, ({ key }) => reposStore.delete(key));
  }
}
