import { mapConcurrently } from "../../concurrently.ts";
import { hasCode, TrunksError } from "../../errors.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { entryKey, type JournalEntry, readEntryHash } from "../../journal/entry.ts";
import { SNAPSHOT_KEY } from "../../journal/snapshot.ts";
import { isAncestor } from "../../objects/history.ts";
import { ObjectReader } from "../../objects/reader.ts";
import { HIDDEN_REFS } from "../../objects/repo-view.ts";
import { type Segment, segmentKey } from "../../objects/segment.ts";
import { readSegment } from "../../objects/segment-bytes.ts";
import { refusalsOf } from "../refusals.ts";
import type { TrunkState } from "../state.ts";
import { type RefUpdate, refUpdatesIn, type Transaction } from "../transaction.ts";
import type { TrunkRepo } from "../trunk.ts";
import type { MirrorAddress } from "./address.ts";
import { readMirror, requireSamePrimary } from "./restore.ts";

// A primary that was restored from a backup may take pushes before it meets its mirror, for instance through an inline
// URL. Then each holds entries that the other lacks. The primary takes over the mirror's work in one push, and only
// after that are the mirror's own entries deleted, so that it can follow the primary again.

/** The push option that says which entries of a mirror a push took over: `<hash of the first>:<number of the last>`. */
const OPTION = "trunks.merged-mirror=";

/** What the mirror did after the last entry that both copies hold. */
interface Divergence {
  mirror: MirrorAddress;
  copy: TrunkRepo;
  /** Oldest first. */
  entries: JournalEntry<Transaction>[];
}

/**
 * Copies to the primary the work that only a diverged mirror holds, and rewinds the mirror to the last common entry.
 * The caller then brings it up to date. Returns a sentence for each changed ref. It can be rerun if interrupted.
 */
export async function mergeDivergedMirror(trunk: TrunkRepo, mirror: MirrorAddress): Promise<string[]> {
  const copy = await readMirror(trunk, mirror);
  await trunk.requireStored();
  requireSamePrimary(trunk, mirror, copy);
  const entries: JournalEntry<Transaction>[] = [];
  for await (const entry of copy.journal.entriesBackwards()) {
    if (entry.hash === (await readEntryHash(trunk.store, entry.number))) break;
    entries.unshift(entry);
  }
  if (entries.length === 0) throw new TrunksError("conflict", "it has forked, though it ends as the primary does.");
  const changes = (await isMerged(trunk, entries)) ? [] : await takeOver(trunk, { mirror, copy, entries });

  await copy.store.delete(SNAPSHOT_KEY);
  // Delete newest first, so that there is never a gap. Compare hashes, since another check may have replaced them.
  for (const { number, hash } of entries.toReversed()) {
    if (hash === (await readEntryHash(copy.store, number))) await copy.store.delete(entryKey(number));
  }
  return changes;
}

async function isMerged(trunk: TrunkRepo, entries: readonly JournalEntry<Transaction>[]): Promise<boolean> {
  const [first, last] = [entries[0], entries.at(-1)];
  if (!first || !last) return true;
  const prefix = `${OPTION}${first.hash}:`;
  for await (const { transactions } of trunk.journal.entries(first.number)) {
    const options = transactions.flatMap((transaction) => (transaction.type === "push" ? transaction.options : []));
    if (options.some((text) => text.startsWith(prefix) && Number(text.slice(prefix.length)) >= last.number))
      return true;
  }
  return false;
}

async function takeOver(trunk: TrunkRepo, divergence: Divergence): Promise<string[]> {
  const { mirror, copy, entries } = divergence;
  const { epoch, segments: live } = trunk.state;
  const lacking = copy.state.segments.filter(({ id }) => !live.some((segment) => segment.id === id));
  // The primary may have retired one of these ids, and an id is never used twice.
  const segments = await mapConcurrently(lacking, 4, async (segment): Promise<Segment> => {
    const id = trunk.storage.world.id();
    await trunk.store.write(segmentKey(id), () => readSegment(copy.store, segment));
    return { ...segment, id };
  });
  const transactions = entries.flatMap((entry) => entry.transactions);
  const updates = refUpdatesIn(transactions);
  const overwritten = await copy.reader().has(updates.flatMap((update) => update.old ?? []));

  let changes: string[] = [];
  await trunk.journal.append(async (state) => {
    if (state.epoch !== epoch) throw new TrunksError("conflict", "garbage was collected meanwhile. Try again.");
    const reader = new ObjectReader(trunk.source({ ...state, segments: [...state.segments, ...segments] }));
    const merged = await mergeRefs(state, reader, divergence, updates);
    changes = merged.map(({ note }) => note);
    const push: Transaction = {
      type: "push",
      epoch,
      updates: [...merged.map(({ update }) => update), ...[...overwritten].flatMap(updatesThatRetain)],
      segments,
      large: [...copy.state.large.values()],
      pusher: { name: `mirror ${mirror.name}`, email: "" },
      options: [`${OPTION}${entries[0]?.hash}:${entries.at(-1)?.number}`],
    };
    return [push, ...saferSettings(state, copy.state, transactions)];
  });
  await trunk.storage.hint(trunk.name);
  return changes;
}

/** Garbage collection keeps any commit that a recent update names. These two updates name one and leave no ref. */
function updatesThatRetain(id: string): RefUpdate[] {
  const ref = `${HIDDEN_REFS}retained`;
  return [
    { ref, old: null, new: id },
    { ref, old: id, new: null },
  ];
}

/** Settings that the mirror's entries changed carry over where they make the repo safer. */
function saferSettings(ours: TrunkState, theirs: TrunkState, transactions: readonly Transaction[]): Transaction[] {
  const kept = transactions.filter(
    (transaction) =>
      transaction.type === "protect" && transaction.protected && theirs.protectedRefs.includes(transaction.ref),
  );
  const setsRetention = transactions.some(
    (change) => change.type === "configure" && change.retentionDays !== undefined,
  );
  const isLonger = setsRetention && theirs.retentionDays > ours.retentionDays;
  return isLonger ? [...kept, { type: "configure", retentionDays: theirs.retentionDays }] : kept;
}

/**
 * A ref takes the mirror's value if the primary has left it alone, or if that is a fast-forward. If both have moved it
 * apart, it keeps the primary's value, and the mirror's gets a ref of its own.
 */
async function mergeRefs(
  state: TrunkState,
  reader: ObjectReader,
  { mirror, copy }: Divergence,
  updates: readonly RefUpdate[],
): Promise<{ update: RefUpdate; note: string }[]> {
  const bases = new Map(updates.toReversed().map(({ ref, old }) => [ref, old]));
  const refs = new Map(state.refs);
  const merged: { update: RefUpdate; note: string }[] = [];
  const tryUpdate = (update: RefUpdate, note: string): boolean => {
    if (refusalsOf({ ...state, refs }, [{ ...update, force: true }], true).size > 0) return false;
    if (update.new) refs.set(update.ref, { id: update.new });
    else refs.delete(update.ref);
    merged.push({ update, note });
    return true;
  };
  const leadsTo = async (ref: string, ancestor: string | null, id: string | null): Promise<boolean> =>
    ref.startsWith(BRANCHES) && ancestor !== null && id !== null && isAncestorCommit(reader, ancestor, id);

  for (const [ref, base] of bases) {
    const old = refs.get(ref)?.id ?? null;
    const { id = null, peeled = undefined } = copy.state.refs.get(ref) ?? {};
    if (id === old || id === base) continue;
    const isFastForward = await leadsTo(ref, old, id);
    if (old === base || isFastForward) {
      const forced = (old !== null && id !== null && !isFastForward) || undefined;
      if (tryUpdate({ ref, old, new: id, peeled, forced }, `${ref} is as the mirror had it`)) continue;
    }
    if (id === null || (await leadsTo(ref, id, old))) continue;
    for (let count = 1; ; count++) {
      const rescued = rescuedName(ref, mirror, count);
      const note = `${ref} moved on both, so the mirror's is now ${rescued}`;
      if (tryUpdate({ ref: rescued, old: null, new: id, peeled }, note)) break;
    }
  }
  return merged;
}

function isAncestorCommit(reader: ObjectReader, ancestor: string, id: string): Promise<boolean> {
  return isAncestor(reader, ancestor, id).catch((error: unknown) =>
    hasCode(error, "invalid") ? false : Promise.reject(error),
  );
}

/** A branch stays a branch, so that a plain fetch brings it. Other refs must not start a release, as a tag could. */
function rescuedName(ref: string, mirror: MirrorAddress, count: number): string {
  const folder = `rescued${count > 1 ? `-${count}` : ""}/${mirror.name.replace(/[^\w-]/g, "-") || "mirror"}`;
  return ref.startsWith(BRANCHES)
    ? `${BRANCHES}${folder}/${ref.slice(BRANCHES.length)}`
    : `refs/${folder}/${ref.slice("refs/".length)}`;
}
