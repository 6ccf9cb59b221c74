import { constants, gunzipSync, gzipSync } from "node:zlib";
import * as v from "valibot";
import { hasCode } from "../errors.ts";
import { readBytes } from "../store/operations.ts";
import type { Store } from "../store/store.ts";
import { FORMAT, MAX_ENTRY_BYTES } from "./entry.ts";
import type { JournalHead, Machine } from "./machine.ts";
import { sealJson, unsealJson } from "./seal.ts";

export const SNAPSHOT_KEY = "snapshot";

/** Whoever writes an entry whose number is a multiple of this writes a snapshot too. */
export const SNAPSHOT_INTERVAL = 8;

const PEEK_BYTES = 1024;

const snapshotSchema = v.object({
  format: v.literal(FORMAT),
  journal: v.string(),
  number: v.pipe(v.number(), v.safeInteger(), v.minValue(0)),
  hash: v.string(),
  state: v.unknown(),
});

export function sealHead<State>(machine: Machine<State, unknown>, { number, hash, state }: JournalHead<State>): Buffer {
  return sealJson({ format: FORMAT, journal: machine.kind, number, hash, state: machine.save(state) }).bytes;
}

/** Returns undefined for bytes that cannot be used. A saved head is only a cache, so that is not an error. */
export function unsealHead<State>(machine: Machine<State, unknown>, bytes: Buffer): JournalHead<State> | undefined {
  try {
    const { journal, number, hash, state } = v.parse(snapshotSchema, unsealJson(bytes)?.value);
    return journal === machine.kind ? { number, hash, state: machine.load(state) } : undefined;
  } catch {
    return undefined;
  }
}

export async function readSnapshot<State>(
  store: Store,
  machine: Machine<State, unknown>,
): Promise<JournalHead<State> | undefined> {
  try {
    const bytes = await readBytes(store, SNAPSHOT_KEY, { maxBytes: MAX_ENTRY_BYTES });
    return bytes && unsealHead(machine, gunzipSync(bytes, { maxOutputLength: MAX_ENTRY_BYTES }));
  } catch (error) {
    if (hasCode(error, "unavailable", "denied", "not_found")) throw error;
    return undefined;
  }
}

/** The number of the snapshot's entry, or -1. It reads only the start of the snapshot, so nothing verifies the answer. */
export async function peekSnapshot(store: Store): Promise<number> {
  const start = await readBytes(store, SNAPSHOT_KEY, { range: { start: 0, end: PEEK_BYTES } });
  try {
    const text = start && gunzipSync(start, { finishFlush: constants.Z_SYNC_FLUSH }).toString("latin1");
    return Number(/"number":(\d+)/.exec(text ?? "")?.[1] ?? -1);
  } catch {
    return -1;
  }
}

/** A snapshot that is not written costs readers time and nothing else, so this never fails. */
export async function writeSnapshot<State>(
  store: Store,
  machine: Machine<State, unknown>,
  head: JournalHead<State>,
): Promise<void> {
  await store.write(SNAPSHOT_KEY, gzipSync(sealHead(machine, head), { level: 1 })).catch(() => {});
}
