import { mapConcurrently } from "../concurrently.ts";
import { TrunksError } from "../errors.ts";
import { storeTime } from "../store/clock.ts";
import { deleteAll, listFolders, listKeys } from "../store/operations.ts";
import type { Store } from "../store/store.ts";
import { isOutOfSpace, keepReserve, releaseReserve } from "../trunk/index.ts";
import { ARTIFACTS, deleteArtifacts, pruneArtifacts } from "./blobs/artifacts.ts";
import { pruneCaches, UNUSED_DAYS } from "./blobs/caches.ts";
import { type Ci, PULLS, RUNS } from "./ci.ts";
import { LOGS } from "./logs/format.ts";
import { archiveCompleted, INDEX, numbered, RECORDS } from "./records.ts";
import { type CiState, DAY, pageOfRun } from "./state.ts";

export interface PruneOptions {
  /** Default: the repo's retention. */
  olderThanDays?: number;
  /** Do nothing if there was a prune in the last day. */
  onlyIfDue?: boolean;
}

export interface Pruned {
  object: "prune";
  older_than_days: number;
  runs: number;
  artifacts: number;
  caches: number;
}

/** When a runner is to prune next: a day after the last time. A repo without runs needs no pruning. */
export function nextPrune({ firstRun, nextRun, prunedAt }: CiState): number | undefined {
  return firstRun < nextRun && prunedAt !== null ? prunedAt + DAY : undefined;
}

export function isPruneDue(state: CiState, now: number): boolean {
  const dueAt = nextPrune(state);
  return dueAt !== undefined && dueAt <= now;
}

/** Sets for how many days runs, with their logs and artifacts, are kept. */
export async function setRetention(ci: Ci, days: number): Promise<void> {
  checkDays(days);
  await ci.journal.append(({ retentionDays }) =>
    retentionDays === days ? [] : [{ type: "configure", retentionDays: days }],
  );
}

/**
 * Deletes old runs with their logs and artifacts, expired artifacts, and caches that are unused or too many. The runs
 * leave the journal first, so an interrupted prune shows no half-deleted run, and the next prune finishes the work.
 */
export async function prune(ci: Ci, options: PruneOptions = {}): Promise<Pruned> {
  if (options.olderThanDays !== undefined) checkDays(options.olderThanDays);
  try {
    return await pruneOnce(ci, options);
  } catch (error) {
    if (!isOutOfSpace(error)) throw error;
    // The store is full. Deleting caches and artifacts needs no journal entry, and may make room for one.
    const { reposStore } = ci.trunk.storage;
    await releaseReserve(reposStore);
    const early = await pruneBlobs(ci, await storeTime(ci.store), options.olderThanDays ?? ci.state.retentionDays);
    const pruned = await pruneOnce(ci, options);
    await keepReserve(reposStore);
    return { ...pruned, artifacts: pruned.artifacts + early.artifacts, caches: pruned.caches + early.caches };
  }
}

/** Every age is measured on the store's clock, so that a machine with a wrong one deletes nothing early. */
async function pruneOnce(ci: Ci, { olderThanDays, onlyIfDue }: PruneOptions): Promise<Pruned> {
  if (!onlyIfDue) await ci.journal.append((state) => archiveCompleted(ci, state));
  let [runs, now] = [0, 0];
  const appended = await ci.journal.append(async (state) => {
    if (onlyIfDue && !isPruneDue(state, ci.world.now())) return [];
    now ||= await storeTime(ci.store);
    const before = await firstToKeep(ci, state, now - (olderThanDays ?? state.retentionDays) * DAY);
    runs = before - state.firstRun;
    return [{ type: "prune", before }];
  });
  const days = olderThanDays ?? ci.state.retentionDays;
  const result: Pruned = { object: "prune", older_than_days: days, runs: 0, artifacts: 0, caches: 0 };
  if (!appended) return result;
  const ofRuns = await deleteRuns(ci, appended.state.firstRun);
  await deleteStrays(ci, appended.state, now);
  const { artifacts, caches } = await pruneBlobs(ci, now, days);
  return { ...result, runs, artifacts: ofRuns + artifacts, caches };
}

async function pruneBlobs(ci: Ci, now: number, days: number): Promise<Pick<Pruned, "artifacts" | "caches">> {
  const artifacts = await pruneArtifacts(ci.store, { now });
  const caches = await pruneCaches(ci.store, { now, unusedDays: Math.min(days, UNUSED_DAYS) });
  return { artifacts: artifacts.count, caches: caches.count };
}

function checkDays(days: number): void {
  if (Number.isFinite(days) && days >= 0) return;
  throw new TrunksError("invalid", `the retention must be a number of days from 0 up, not ${days}.`);
}

/**
 * Runs are pruned strictly oldest first, so an active run keeps all later ones. A run is as old as its first record,
 * stored when its first attempt ended.
 */
async function firstToKeep(ci: Ci, state: CiState, oldest: number): Promise<number> {
  const end = state.runs.reduce((first, { id }) => Math.min(first, id), state.nextRun);
  let run: { id: number; storedAt: number } | undefined;
  for await (const { key, modified } of listKeys(ci.journal.store, RECORDS)) {
    const id = Number.parseInt(key.slice(RECORDS.length), 10);
    if (!(id >= state.firstRun)) continue;
    if (id >= end || (run && run.id !== id && run.storedAt > oldest)) break;
    run = { id, storedAt: Math.min(modified.getTime(), run?.id === id ? run.storedAt : Number.POSITIVE_INFINITY) };
  }
  return run && run.storedAt > oldest ? run.id : end;
}

/** Deletes the keys of the runs before `firstRun`. Returns how many artifacts they had. */
async function deleteRuns(ci: Ci, firstRun: number): Promise<number> {
  await deleteBefore(ci.store, LOGS, firstRun);
  await deleteBefore(ci.journal.store, RECORDS, firstRun);
  await deleteBefore(ci.journal.store, INDEX, pageOfRun(firstRun));
  let count = 0;
  for await (const folder of listFolders(ci.store, ARTIFACTS)) {
    const run = folder.slice(ARTIFACTS.length, -1);
    if (Number(run) < firstRun) count += (await deleteArtifacts(ci.store, run)).count;
  }
  return count;
}

async function deleteBefore(store: Store, prefix: string, first: number): Promise<void> {
  const folders: string[] = [];
  for await (const folder of listFolders(store, prefix)) {
    if (folder >= numbered(prefix, first)) break;
    folders.push(folder);
  }
  await mapConcurrently(folders, 8, (folder) => deleteAll(store, folder));
}

/** Deletes index pages that were replaced, and what a runner wrote for a deleted repo of the same name. */
async function deleteStrays(ci: Ci, { pages }: CiState, now: number): Promise<void> {
  const live = new Set(pages.map(([page, hash]) => numbered(INDEX, page) + hash));
  const replaced: string[] = [];
  for await (const { key, modified } of listKeys(ci.journal.store, INDEX)) {
    // A recent page is kept, since the entry that refers to it may be about to be appended.
    if (!live.has(key) && now - modified.getTime() > DAY) replaced.push(key);
  }
  await mapConcurrently(replaced, 16, (key) => ci.journal.store.delete(key));
  for (const prefix of [RUNS, PULLS]) await deleteForeign(ci, prefix);
}

async function deleteForeign(ci: Ci, prefix: string): Promise<void> {
  for await (const folder of listFolders(ci.store, prefix)) {
    const isForeign = folder !== `${prefix}${ci.trunkId}/`;
    if (isForeign && (await ci.trunk.refresh()).id === ci.trunkId) await deleteAll(ci.store, folder);
  }
}
