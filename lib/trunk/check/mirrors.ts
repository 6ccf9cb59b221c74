import { hasCode, messageOf } from "../../errors.ts";
import { copyBaseline } from "../../journal/baseline.ts";
import { entryKey, readEntryBytes } from "../../journal/entry.ts";
import { plural } from "../../text.ts";
import { COPY_KEY, copyAt, sealMarker } from "../copy-marker.ts";
import { isSame, type MirrorAddress } from "../mirrors/address.ts";
import { MirrorCopy } from "../mirrors/copy.ts";
import { mergeDivergedMirror } from "../mirrors/diverged.ts";
import { restoreFromMirror } from "../mirrors/restore.ts";
import type { Mirror } from "../transaction.ts";
import type { Inspection, Place } from "./inspection.ts";
import { faultOf, lastEntry, readEntries, soundEntry } from "./journal.ts";

const BATCH = 64;

/** Compares a mirror's journal with the primary's, mends and levels it. False if it must not be written to or relied on. */
export async function checkMirror(
  inspection: Inspection,
  place: Place,
  mirror: Mirror,
  hashes: readonly string[],
): Promise<boolean> {
  const { trunk } = inspection;
  const last = Math.min(await lastEntry(place.store), hashes.length - 1);
  const faults = new Map<number, string>();
  const placeholders: number[] = [];
  for (let first = 0; first <= last; first += BATCH) {
    for (const [index, bytes] of (await readEntries(place.store, first, Math.min(BATCH, last - first + 1))).entries()) {
      const number = first + index;
      const entry = soundEntry(bytes, place.store, number);
      if (!hashes[number]) {
        // A repair has given this entry up. The mirror needs only the placeholder at the start of the gap.
        const startsGap = number === 0 || hashes[number - 1];
        if (!entry && startsGap) placeholders.push(number);
      } else if (!entry || entry.repair?.type === "lost") faults.set(number, faultOf(bytes));
      else if (entry.hash !== hashes[number]) {
        if (faults.size > 0)
          return unfit(inspection, place, `it has forked at journal entry ${number}, and is damaged`);
        await mergeDiverged(inspection, mirror);
        return checkMirror(inspection, place, mirror, hashes.slice(0, number));
      }
    }
  }
  const { mirrors } = trunk.storage;
  const isOwn = typeof mirrors !== "string" && (await mirrors.configured()).some((own) => isSame(own, mirror));
  const expected = hashes.slice(0, last + 1).filter(Boolean).length;
  if (faults.size === expected && !isOwn) return unfit(inspection, place, "it does not hold this repo");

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

/** Segments are checked first, so that nothing damaged stands in the way. */
export async function levelMirror(inspection: Inspection, place: Place, mirror: Mirror): Promise<void> {
  try {
    const copied = await new MirrorCopy(inspection.trunk, mirror, place.store).level();
    if (copied > 0) inspection.report(place, null, `it was ${plural(copied, "entry", "entries")} behind`, true);
  } catch (error) {
    // The walk through the journal has copied back what it could. A mirror that is still ahead may have been promoted.
    const isAhead = hasCode(error, "conflict") && error.data.isAhead;
    const cause = isAhead ? await restoreFromMirror(inspection.trunk, mirror).then(() => undefined, messageOf) : error;
    if (cause) unfit(inspection, place, messageOf(cause));
  }
}

/** Says which copy is being checked. One that has lost its name is given a new one, which takes no writes until promoted. */
export async function checkOwnMarker(inspection: Inspection): Promise<string> {
  const { trunk, own } = inspection;
  const { id, primary, mirrors } = trunk.state;
  if ((await copyAt(own.store)) === undefined) {
    await own.store.write(COPY_KEY, sealMarker({ trunk: id, copy: trunk.storage.world.id() }));
  }
  const copy = await trunk.copy({ fresh: true });
  if (copy !== primary && !mirrors.some((mirror) => mirror.copy === copy)) {
    const remedy = "If it is the primary, run: trunks storage promote <name>. If it is a mirror, check the primary.";
    inspection.report(own, COPY_KEY, `this copy is marked as neither the primary nor one of its mirrors. ${remedy}`);
  }
  return copy;
}

async function checkMarker(inspection: Inspection, place: Place, { copy }: Mirror): Promise<void> {
  if ((await copyAt(place.store)) === copy) return;
  await place.store.write(COPY_KEY, sealMarker({ trunk: inspection.trunk.state.id, copy }));
  inspection.report(place, COPY_KEY, "the key that marks it as a mirror was missing or damaged", true);
}

function unfit(inspection: Inspection, place: Place, message: string): false {
  inspection.report(place, null, message);
  return false;
}
