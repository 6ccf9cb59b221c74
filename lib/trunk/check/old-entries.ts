import { type Baseline, type Gap, gapAt, readBaseline } from "../../journal/baseline.ts";
import { entryKey, readEntryHash, readIntactEntry } from "../../journal/entry.ts";
import { listEntryNumbers, scanEntries } from "../../journal/scan.ts";
import { plural } from "../../text.ts";
import { trunkMachine } from "../machine.ts";
import type { TrunkState } from "../state.ts";
import { Inspection } from "./inspection.ts";

export interface OldEntries {
  baseline: Baseline<TrunkState>;
  /** The hash of each entry up to the baseline's. It is empty for an entry that is lost. */
  hashes: string[];
  /** False if entries have been lost since the repair. */
  whole: boolean;
}

/** In a repaired journal, the entries up to the baseline cannot be replayed. Each is verified against its own hash. */
export async function checkOldEntries(inspection: Inspection): Promise<OldEntries | undefined> {
  const { own } = inspection;
  const baseline = await readBaseline(own.store, trunkMachine);
  if (!baseline) return undefined;
  const { head, gaps } = baseline;
  await inspection.openMirrors(head.state.mirrors);
  const hashes = await restoreBackwards(inspection, gaps);
  if (hashes[head.number] !== head.hash) return undefined;
  hashes.length = head.number + 1;
  const lost = hashes.flatMap((hash, number) => (hash || gapAt(gaps, number) ? [] : number));
  const [first] = lost;
  if (first !== undefined) {
    const count = plural(lost.length, "old journal entry", "old journal entries");
    const message = `${count}, starting at ${first}, cannot be read, and no mirror can restore that`;
    inspection.report(own, entryKey(first), message);
  }
  return { baseline, hashes, whole: first === undefined };
}

/**
 * Restores from the mirrors each lost entry whose hash the next entry names as its parent. That needs no replay, so it
 * also works after an entry that every copy has lost. Returns the hash of every entry, or "" for one that stays lost.
 */
export async function restoreBackwards(inspection: Inspection, givenUp: readonly Gap[] = []): Promise<string[]> {
  const { own, mirrors } = inspection;
  const numbers = (await listEntryNumbers(own.store)).reverse();
  const hashes = Array.from({ length: (numbers[0] ?? -1) + 1 }, () => "");
  const parents = new Map<number, string | null>();
  for await (const { number, hash, parent } of scanEntries(own.store, trunkMachine, numbers)) {
    hashes[number] = hash;
    parents.set(number, parent);
  }
  for (let number = hashes.length - 2; number >= 0; number--) {
    const wanted = parents.get(number + 1);
    for (const place of !hashes[number] && wanted && !gapAt(givenUp, number) ? mirrors : []) {
      const entry = await readIntactEntry(place.store, trunkMachine, number);
      if (!entry || entry.hash !== wanted) continue;
      const fault = (await readEntryHash(own.store, number)) === undefined ? "missing" : "damaged";
      await own.store.write(entryKey(number), entry.bytes);
      const message = `journal entry ${number} was ${fault}; copied from ${Inspection.nameOf(place)}`;
      inspection.report(own, entryKey(number), message, true);
      hashes[number] = entry.hash;
      parents.set(number, entry.parent);
      break;
    }
  }
  return hashes;
}
