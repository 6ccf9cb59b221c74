import { type Baseline, gapAt, readBaseline } from "../../journal/baseline.ts";
import { type JournalEntry, readEntryBytes, readEntryHash } from "../../journal/entry.ts";
import type { JournalHead } from "../../journal/machine.ts";
import { listEntryNumbers, scanEntries } from "../../journal/scan.ts";
import { readSnapshot } from "../../journal/snapshot.ts";
import { segmentKey } from "../../objects/segment.ts";
import { exists, listFolders } from "../../store/operations.ts";
import { holdsSegments } from "../check/segments.ts";
import { readMarker } from "../copy-marker.ts";
import { trunkMachine } from "../machine.ts";
import type { TrunkState } from "../state.ts";
import type { Transaction } from "../transaction.ts";
import type { TrunkRepo } from "../trunk.ts";
import { JournalReplay } from "./replay.ts";

export interface JournalSurvey {
  replay: JournalReplay;
  /** The best state that can be had. */
  state: TrunkState;
  /** Some damage is not covered by the baseline that is stored, if there is one. */
  isDamaged: boolean;
}

/**
 * Reads every entry that is left. Across a gap, the true state is taken from wherever one was kept: the baseline, the
 * snapshot or this machine's cache.
 */
export async function surveyTrunkJournal(trunk: TrunkRepo): Promise<JournalSurvey> {
  const { store } = trunk;
  // The saved states are read first, so that none of them is newer than the listing.
  const [baseline, snapshot] = await Promise.all([
    readBaseline(store, trunkMachine),
    readSnapshot(store, trunkMachine),
  ]);
  const stored = [baseline?.head, snapshot];
  const saved = [...stored, trunk.cachedHead, trunk.journal.head]
    .flatMap((head) => (head && head.number >= 0 ? head : []))
    .sort((a, b) => a.number - b.number);
  const numbers = await listEntryNumbers(store);

  const replay = new JournalReplay();
  for await (const entry of scanEntries(store, trunkMachine, numbers)) {
    crossGap(replay, entry, saved);
    replay.take(entry);
    const same = saved.find(({ hash }) => hash === entry.hash);
    if (same && !replay.isExact) replay.resume(same);
  }
  const lastIntact = replay.head.number;
  replay.skipTo(numbers.at(-1) ?? -1);
  for (const head of saved.filter(({ number }) => number > lastIntact)) {
    // A cache that is ahead of an intact journal means a rollback. Pushing the work back repairs that, and loses
    // nothing.
    const isRollback = !stored.includes(head) && replay.isExact && lastIntact >= 0 && replay.head.number === lastIntact;
    if (isRollback || head.number < replay.head.number || !(await isSameTrunk(trunk, replay.head.state, head)))
      continue;
    replay.skipTo(head.number);
    replay.resume(head);
  }

  let { state } = replay.head;
  if (state.status === "absent" && (await holdsSegments(store))) {
    // No entry and no saved state is left. Only the objects can tell what the repo held.
    replay.skipTo(0);
    state = { ...state, status: "live", createdAt: trunk.storage.world.now() };
  }
  return {
    replay,
    state: state.id || state.status === "absent" ? state : await identify(trunk, state, saved),
    isDamaged: replay.lastFault >= 0 && !(await covers(trunk, baseline, replay)),
  };
}

/** Moves on to just before `entry`, with the state that its parent hash proves, or else the nearest one in the gap. */
function crossGap(
  replay: JournalReplay,
  entry: JournalEntry<Transaction>,
  saved: readonly JournalHead<TrunkState>[],
): void {
  const { number: from, state } = replay.head;
  for (const head of saved.filter(({ number }) => from < number && number < entry.number)) {
    const fits = head.number === entry.number - 1 ? head.hash === entry.parent : head.state.id === state.id;
    if (!fits) continue;
    replay.skipTo(head.number);
    replay.resume(head);
  }
  replay.skipTo(entry.number - 1);
}

/** A saved state may be that of a deleted repo with the same name. Segment ids are never used twice. */
async function isSameTrunk(
  { store }: TrunkRepo,
  known: TrunkState,
  { state }: JournalHead<TrunkState>,
): Promise<boolean> {
  if (known.id) return known.id === state.id;
  for (const { id } of state.segments) if (await exists(store, segmentKey(id))) return true;
  return false;
}

async function covers(
  { store }: TrunkRepo,
  baseline: Baseline<TrunkState> | undefined,
  replay: JournalReplay,
): Promise<boolean> {
  if (!baseline || replay.lastFault > baseline.head.number) return false;
  const isKnown = ([first, last]: readonly [number, number]): boolean =>
    (gapAt(baseline.gaps, first)?.[1] ?? -1) >= last;
  return replay.gaps.every(isKnown) && (await readEntryHash(store, baseline.head.number)) === baseline.head.hash;
}

/** Finds what entry 0 said. CI history and mirrors are tied to the trunk's id, so a new one is the last resort. */
async function identify(
  trunk: TrunkRepo,
  state: TrunkState,
  saved: readonly JournalHead<TrunkState>[],
): Promise<TrunkState> {
  const { store, storage, name } = trunk;
  const ids = [...state.refs.values()].map(({ id }) => id).concat(state.segments.flatMap(({ tips }) => tips));
  const objectFormat = ids[0]?.length === 64 ? "sha256" : "sha1";
  const marker = await readMarker(store).catch(() => undefined);
  const damaged = /"type":"create","id":"([0-9a-f]{32})"/.exec(`${await readEntryBytes(store, 0)}`)?.[1];
  // CI keeps its journals in folders that are named after the id.
  const inCi = new Set<string>();
  for (const prefix of ["runs/", "pulls/"]) {
    for await (const folder of listFolders(storage.ci(name), prefix)) inCi.add(folder.slice(prefix.length, -1));
  }
  const fromCi = inCi.size === 1 ? [...inCi][0] : undefined;
  const id = marker?.trunk ?? fromCi ?? saved.at(-1)?.state.id ?? damaged ?? storage.world.id();
  return { ...state, id, objectFormat };
}
