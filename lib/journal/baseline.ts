import * as v from "valibot";
import { readBytes } from "../store/operations.ts";
import type { Store } from "../store/store.ts";
import { FORMAT, MAX_ENTRY_BYTES } from "./entry.ts";
import type { JournalHead, Machine } from "./machine.ts";
import { sealJson, unsealJson } from "./seal.ts";

export const BASELINE_KEY = "baseline";

/** The numbers of the first and the last of some consecutive entries that are lost. */
export type Gap = readonly [first: number, last: number];

/** Where reading starts in a journal that has been repaired, because its entries no longer lead there from entry 0. */
export interface Baseline<State> {
  head: JournalHead<State>;
  /** The entries before `head` that the repair gave up, in order. */
  gaps: readonly Gap[];
  /** The number of the newest entry at which a repair replaced the state, or -1. */
  rebuiltAt: number;
}

const numberSchema = v.pipe(v.number(), v.safeInteger(), v.minValue(0));

const baselineSchema = v.object({
  format: v.literal(FORMAT),
  journal: v.string(),
  number: numberSchema,
  hash: v.string(),
  gaps: v.array(v.tuple([numberSchema, numberSchema])),
  rebuiltAt: v.number(),
  state: v.unknown(),
});

/** Returns undefined if the baseline is absent or damaged. As with a snapshot, the caller must verify its entry. */
export async function readBaseline<State>(
  store: Store,
  machine: Machine<State, unknown>,
): Promise<Baseline<State> | undefined> {
  const bytes = await readBytes(store, BASELINE_KEY, { maxBytes: MAX_ENTRY_BYTES });
  if (!bytes) return undefined;
  try {
    const { journal, number, hash, gaps, rebuiltAt, state } = v.parse(baselineSchema, unsealJson(bytes)?.value);
    if (journal !== machine.kind) return undefined;
    return { head: { number, hash, state: machine.load(state) }, gaps, rebuiltAt };
  } catch {
    return undefined;
  }
}

export function writeBaseline<State>(
  store: Store,
  machine: Machine<State, unknown>,
  { head: { number, hash, state }, gaps, rebuiltAt }: Baseline<State>,
): Promise<void> {
  const value = { format: FORMAT, journal: machine.kind, number, hash, gaps, rebuiltAt, state: machine.save(state) };
  return store.write(BASELINE_KEY, sealJson(value).bytes);
}

/** A copy of a repaired journal has the same gaps, so it needs the same baseline. */
export async function copyBaseline(from: Store, to: Store): Promise<void> {
  const bytes = await readBytes(from, BASELINE_KEY, { maxBytes: MAX_ENTRY_BYTES });
  if (!bytes || !unsealJson(bytes)) return;
  const copy = await readBytes(to, BASELINE_KEY, { maxBytes: MAX_ENTRY_BYTES });
  if (!copy?.equals(bytes)) await to.write(BASELINE_KEY, bytes);
}

export function gapAt(gaps: readonly Gap[], number: number): Gap | undefined {
  return gaps.find(([first, last]) => first <= number && number <= last);
}
