import { mapConcurrently } from "../concurrently.ts";
import { collect } from "./body.ts";
import { asPrefix } from "./keys.ts";
import type { ListedKey, ListOptions, ListPage, ReadOptions, Store } from "./store.ts";

const DELETES_AT_ONCE = 16;

export interface ReadBytesOptions extends ReadOptions {
  /** Throw `limit_exceeded` rather than hold more than this in memory. */
  maxBytes?: number;
}

/** The value in memory, or `undefined` if there is no such key. */
export async function readBytes(
  store: Store,
  key: string,
  { range, maxBytes }: ReadBytesOptions = {},
): Promise<Buffer | undefined> {
  const stream = await store.read(key, { range });
  return stream && collect(stream, maxBytes, `${key} in ${store.url}`);
}

/** The value as UTF-8, or `undefined` if there is no such key. */
export async function readText(store: Store, key: string, options?: ReadBytesOptions): Promise<string | undefined> {
  return (await readBytes(store, key, options))?.toString();
}

export function writeText(store: Store, key: string, text: string): Promise<void> {
  return store.write(key, Buffer.from(text));
}

export async function exists(store: Store, key: string): Promise<boolean> {
  return (await readBytes(store, key, { range: { start: 0, end: 1 } })) !== undefined;
}

/** Every key under `prefix`, at any depth, in order. */
export async function* listKeys(store: Store, prefix: string = ""): AsyncIterable<ListedKey> {
  for await (const page of listPages(store, prefix)) yield* page.keys;
}

/** The folders directly under `prefix`, each as a whole prefix that ends in `/`. */
export async function* listFolders(store: Store, prefix: string = ""): AsyncIterable<string> {
  for await (const page of listPages(store, prefix, { folders: true })) yield* page.folders;
}

/** Deletes every key under `prefix`, and tells how many there were. */
export async function deleteAll(store: Store, prefix: string): Promise<number> {
  let count = 0;
  for await (const { keys } of listPages(store, prefix)) {
    await mapConcurrently(keys, DELETES_AT_ONCE, ({ key }) => store.delete(key));
    count += keys.length;
  }
  return count;
}

export async function* listPages(store: Store, prefix: string, options: ListOptions = {}): AsyncIterable<ListPage> {
  const seen = new Set<string>();
  let cursor: string | undefined;
  do {
    const page = await store.list(asPrefix(prefix), { ...options, cursor });
    // Some servers give a folder again on the next page.
    yield { ...page, folders: page.folders.filter((folder) => !seen.has(folder) && seen.add(folder)) };
    cursor = page.cursor;
  } while (cursor !== undefined);
}
