import { TrunksError } from "../errors.ts";
import { BASELINE_KEY } from "../journal/baseline.ts";
import { entryKey, readEntryHash } from "../journal/entry.ts";
import { SNAPSHOT_KEY } from "../journal/snapshot.ts";
import type { Store } from "../store/store.ts";
import { COPY_KEY } from "./copy-marker.ts";
import { INDEXES } from "./indexes/stored.ts";

/** Call where no journal was found. Throws if anything else is there, so that damage never looks like an empty repo. */
export async function assertEmptyPrefix(store: Store): Promise<void> {
  const { keys, folders } = await store.list("", { folders: true, limit: 50 });
  const names = [...keys.map(({ key }) => key), ...folders];
  if (names.includes("HEAD") || names.includes(".git/")) {
    const message = `${store.url} holds an ordinary Git repository, not a trunk.`;
    throw new TrunksError("unsupported", `${message} Copy it into one with: git push --mirror <trunks URL>`);
  }
  const own = ["journal/", "segments/", INDEXES, SNAPSHOT_KEY, BASELINE_KEY, COPY_KEY];
  const foreign = names.find((name) => !own.includes(name));
  if (foreign) throw new TrunksError("unsupported", `${store.url} holds something that is not a trunk (${foreign}).`);

  // Another client may be creating the trunk at this moment.
  if (names.length === 0 || (await readEntryHash(store, 0)) !== undefined) return;
  const [leftover] = (await store.list("", { limit: 1 })).keys;
  if (leftover?.key === COPY_KEY) {
    throw new TrunksError("rejected", `${store.url} is a mirror that is not filled yet. Try: trunks storage sync`);
  }
  if (leftover && (await readEntryHash(store, 0)) === undefined) {
    const message = `${store.url} holds parts of a trunk (${leftover.key}), but not its first entry (${entryKey(0)}).`;
    throw new TrunksError(
      "damaged",
      `${message} Try: trunks check --repair. If it was being deleted, finish with: trunks repo delete --yes`,
    );
  }
}
