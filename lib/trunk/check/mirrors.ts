import { hasCode, messageOf } from "../../errors.ts";
import { copyBaseline } from "../../journal/baseline.ts";
import { entryKey, readEntryBytes } from "../../journal/entry.ts";
import { plural } from "../../text.ts";
import { COPY_KEY, readCopyId, sealMarker } from "../copy-marker.ts";
import { isSameMirror, type MirrorAddress } from "../mirrors/address.ts";
import { MirrorCopy } from "../mirrors/copy.ts";
import { mergeDivergedMirror } from "../mirrors/diverged.ts";
import { restoreFromMirror } from "../mirrors/restore.ts";
import type { ListedMirror } from "../transaction.ts";
import type { CheckedCopy, Inspection } from "./inspection.ts";
import { faultOf, lastEntry, parseIfIntact, readEntries } from "./journal.ts";

const BATCH = 64;

/** Compares a mirror's journal with the primary's and repairs it. False if it must not be written to or relied on. */
export async function checkMirror(
  inspection: Inspection,
  place: CheckedCopy,
  mirror: ListedMirror,
  hashes: readonly string[],
): Promise<boolean> {
  const { trunk } = inspection;
  const last = Math.min(await lastEntry(place.store), hashes.length - 1);
  const faults = new Map<number, string>();
  const placeholders: number[] = [];
  for (let first = 0; first <= last; first += BATCH) {
    for (const [index, bytes] of (await readEntries(place.store, first, Math.min(BATCH, last - first + 1))).entries()) {
      const number = first + index;
      const entry = parseIfIntact(bytes, place.store, number);
      if (!hashes[number]) {
        // A repair has given this entry up. The mirror needs only the placeholder at the start of the gap.
        const startsGap = number === 0 || hashes[number - 1];
        if (!entry && startsGap) placeholders.push(number);
      } else if (!entry || entry.repair?.type === "lost") faults.set(number, faultOf(bytes));
      else if (entry.hash !== hashes[number]) {
        if (faults.size > 0)
          return reportUnusable(inspection, place, `it has forked at journal entry ${number}, and is damaged`);
        await mergeDiverged(inspection, mirror);
        return checkMirror(inspection, place, mirror, hashes.slice(0, number));
      }
    }
  }
  const isOwn = (await trunk.storage.mirrors.configured()).some((own) => isSameMirror(own, mirror));
  const expected = hashes.slice(0, last + 1).filter(Boolean).length;
  if (faults.size === expected && !isOwn) return reportUnusable(inspection, place, "it does not hold this repo");

  await checkMarker(inspection, place, mirror);
  for (const [number, fault] of faults) {
    await place.store.write(entryKey(number), (await trunk.journal.entry(number)).bytes);
    inspection.report(place, entryKey(number), `journal entry ${number} was ${fault}; copied from the primary`, true);
  }
  for (const number of placeholders) {
    const bytes = await readEntryBytes(trunk.store, number);
    if (bytes) await place.store.write(entryKey(number), bytes);
  }
  await copyBaseline(trunk.store, place.store);
  return true;
}

/** Brings to the primary what only a forked mirror holds. Throws if it was promoted, or holds another repo. */
export async function mergeDiverged(inspection: Inspection, mirror: MirrorAddress): Promise<void> {
  const changes = await mergeDivergedMirror(inspection.trunk, mirror);
  const message = "it had forked from the primary, which now holds the work of both";
  for (const text of [message, ...changes]) inspection.report({ mirror }, null, text, true);
}

/** Brings a mirror up to date. Call it after checking the segments, so that a damaged one does not stop the copying. */
export async function updateMirror(inspection: Inspection, place: CheckedCopy, mirror: ListedMirror): Promise<void> {
  try {
    const copied = await new MirrorCopy(inspection.trunk, mirror, place.store).catchUp();
    if (copied > 0) inspection.report(place, null, `it was ${plural(copied, "entry", "entries")} behind`, true);
  } catch (error) {
    // The walk through the journal has copied back what it could. A mirror that is still ahead may have been promoted.
    const isAhead = hasCode(error, "conflict") && error.data.isAhead;
    const cause = isAhead ? await restoreFromMirror(inspection.trunk, mirror).then(() => undefined, messageOf) : error;
    if (cause) reportUnusable(inspection, place, messageOf(cause));
  }
}

/** Returns the id of the checked copy. If its marker is damaged it gets a new id, and takes no writes until promoted. */
export async function checkOwnMarker(inspection: Inspection): Promise<string> {
  const { trunk, own } = inspection;
  const { id, primary, mirrors } = trunk.state;
  if ((await readCopyId(own.store)) === undefined) {
    await own.store.write(COPY_KEY, sealMarker({ trunk: id, copy: trunk.storage.world.id() }));
  }
  const copy = await trunk.copyId({ fresh: true });
  if (copy !== primary && !mirrors.some((mirror) => mirror.copy === copy)) {
    const remedy = "If it is the primary, run: trunks storage promote <name>. If it is a mirror, check the primary.";
    inspection.report(own, COPY_KEY, `this copy is marked as neither the primary nor one of its mirrors. ${remedy}`);
  }
  return copy;
}

async function checkMarker(inspection: Inspection, place: CheckedCopy, { copy }: ListedMirror): Promise<void> {
  if ((await readCopyId(place.store)) === copy) return;
  await place.store.write(COPY_KEY, sealMarker({ trunk: inspection.trunk.state.id, copy }));
  inspection.report(place, COPY_KEY, "the key that marks it as a mirror was missing or damaged", true);
}

function reportUnusable(inspection: Inspection, place: CheckedCopy, message: string): false {
  inspection.report(place, null, message);
  return false;
}
