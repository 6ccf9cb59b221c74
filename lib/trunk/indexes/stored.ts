import { gunzipSync, gzipSync } from "node:zlib";
import * as v from "valibot";
import { MAX_ENTRY_BYTES } from "../../journal/entry.ts";
import { sealJson, unsealJson } from "../../journal/seal.ts";
import { readBytes } from "../../store/operations.ts";
import type { Store } from "../../store/store.ts";

// An index saves a reader from going through all of history. It holds nothing that cannot be worked out again, so one
// that is missing, damaged or cannot be written costs time and nothing else.

export const INDEXES = "indexes/";

const INDEX_NAMES = ["audit", "commits"] as const;
type IndexName = (typeof INDEX_NAMES)[number];

export async function readStoredIndex<Value>(
  store: Store,
  name: IndexName,
  schema: v.GenericSchema<unknown, Value>,
): Promise<Value | undefined> {
  try {
    const bytes = await readBytes(store, INDEXES + name, { maxBytes: MAX_ENTRY_BYTES });
    return bytes && v.parse(schema, unsealJson(gunzipSync(bytes, { maxOutputLength: MAX_ENTRY_BYTES }))?.value);
  } catch {
    return undefined;
  }
}

export async function writeStoredIndex(store: Store, name: IndexName, value: unknown): Promise<void> {
  await store.write(INDEXES + name, gzipSync(sealJson(value).bytes, { level: 1 })).catch(() => {});
}

export async function deleteStoredIndexes(store: Store): Promise<void> {
  for (const name of INDEX_NAMES) await store.delete(INDEXES + name);
}
