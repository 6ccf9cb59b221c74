import { randomUUID } from "node:crypto";
import { collect, streamOf } from "./body.ts";
import { compareKeys, folderOf, PAGE_SIZE } from "./keys.ts";
import type { ListPage, Store } from "./store.ts";

interface Value {
  bytes: Buffer;
  modified: Date;
}

const named = new Map<string, Store>();

/** The store at `memory://<name>`, which lasts as long as the process. */
export function sharedMemoryStore(name: string): Store {
  const store = named.get(name) ?? { ...memoryStore(), url: `memory://${name}` };
  named.set(name, store);
  return store;
}

/** A new, empty store, with `now` for its clock. */
export function memoryStore(now: () => number = Date.now): Store {
  const values = new Map<string, Value>();
  const watchers = new Set<{ prefix: string; listener: () => void }>();

  const put = (key: string, bytes: Buffer): void => {
    values.set(key, { bytes, modified: new Date(now()) });
    for (const { prefix, listener } of watchers) if (prefix === folderOf(key)) queueMicrotask(listener);
  };

  return {
    url: `memory://${randomUUID()}`,
    async read(key, { range } = {}) {
      const value = values.get(key);
      return value && streamOf(Buffer.from(value.bytes.subarray(range?.start, range?.end)));
    },
    async write(key, body) {
      put(key, await collect(streamOf(body)));
    },
    async create(key, body) {
      const bytes = await collect(streamOf(body));
      if (values.has(key)) return false;
      put(key, bytes);
      return true;
    },
    async list(prefix, { folders = false, cursor = "", limit = PAGE_SIZE } = {}) {
      const names = namesUnder(values.keys(), prefix, folders).filter((name) => compareKeys(name, cursor) > 0);
      const page: ListPage = { keys: [], folders: [], cursor: names.length > limit ? names[limit - 1] : undefined };
      for (const name of names.slice(0, limit)) {
        const value = values.get(name);
        if (value) page.keys.push({ key: name, size: value.bytes.length, modified: value.modified });
        else page.folders.push(name);
      }
      return page;
    },
    async delete(key) {
      values.delete(key);
    },
    async watch(prefix, listener) {
      const watcher = { prefix, listener };
      watchers.add(watcher);
      return async () => void watchers.delete(watcher);
    },
    async close() {},
  };
}

function namesUnder(keys: Iterable<string>, prefix: string, folders: boolean): string[] {
  const names = new Set<string>();
  for (const key of keys) {
    if (!key.startsWith(prefix)) continue;
    const slash = folders ? key.indexOf("/", prefix.length) : -1;
    names.add(slash < 0 ? key : key.slice(0, slash + 1));
  }
  return [...names].sort(compareKeys);
}
