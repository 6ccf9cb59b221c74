import * as v from "valibot";
import { countSchema } from "../objects/segment.ts";
import { readText, writeText } from "../store/operations.ts";
import { bookmarkKey } from "../trunk/index.ts";
import type { Ci } from "./ci.ts";
import { parseJson } from "./json.ts";
import { hashSchema } from "./run.ts";
import { stateSchema } from "./state.ts";

// A bookmark says how far a repo's CI had come. It lies outside `<repo>.ci/`, so that it outlasts the loss of that folder
// or its restore from a backup. It may be stale or absent, and it is read only to detect and repair such a loss.

const bookmarkSchema = v.object({
  trunk: v.string(),
  /** An entry of the CI journal. */
  number: countSchema,
  hash: hashSchema,
  /** The small part of the state after it. */
  state: v.pick(stateSchema, [
    "cursor",
    "lastPassed",
    "pullCursor",
    "consumed",
    "firstRun",
    "nextRun",
    "numbers",
    "retentionDays",
  ]),
});
export type Bookmark = v.InferOutput<typeof bookmarkSchema>;

/** Undefined if there is none, it is damaged, or it belongs to a deleted repo of the same name. */
export async function readBookmark({ trunk, trunkId }: Ci): Promise<Bookmark | undefined> {
  const bookmark = parseJson(bookmarkSchema, await readText(trunk.storage.reposStore, bookmarkKey(trunk.name)));
  return bookmark?.trunk === trunkId ? bookmark : undefined;
}

/** Bookmarks the head that was last read or written. A bookmark is only a precaution, so this never fails. */
export async function writeBookmark({ trunk, trunkId, journal }: Ci): Promise<void> {
  // Parsing drops the fields that a bookmark does not keep, and refuses a journal without entries.
  const bookmark = v.safeParse(bookmarkSchema, { trunk: trunkId, ...journal.head });
  if (!bookmark.success) return;
  await writeText(trunk.storage.reposStore, bookmarkKey(trunk.name), JSON.stringify(bookmark.output)).catch(() => {});
}
