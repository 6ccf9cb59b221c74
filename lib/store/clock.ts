import { randomUUID } from "node:crypto";
import { TrunksError } from "../errors.ts";
import type { Store } from "./store.ts";

/** The time by the store's own clock, which is the one that its listings use. Writes an empty key under `.probe/`. */
export async function storeTime(store: Store): Promise<number> {
  const folder = `.probe/${randomUUID()}/`;
  const key = `${folder}time`;
  await store.write(key, new Uint8Array());
  try {
    const [listed] = (await store.list(folder)).keys;
    if (!listed) throw new TrunksError("storage_failed", `${store.url} does not list a key that was just written.`);
    return listed.modified.getTime();
  } finally {
    await store.delete(key).catch(() => {});
  }
}
