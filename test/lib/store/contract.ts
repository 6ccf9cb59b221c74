import { randomBytes } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { mapConcurrently } from "../../../lib/concurrently.ts";
import { PART_BYTES } from "../../../lib/store/backends/parts.ts";
import { openStore } from "../../../lib/store/open.ts";
import {
  deleteAll,
  exists,
  listFolders,
  listKeys,
  listPages,
  readBytes,
  readText,
  writeText,
} from "../../../lib/store/operations.ts";
import type { StoreSettings } from "../../../lib/store/settings.ts";
import type { Store } from "../../../lib/store/store.ts";
import { until } from "../../support/machine.ts";
import type { StorageServer } from "../../support/servers/server.ts";

export async function open(
  url: string,
  env: Record<string, string> = {},
  settings: StoreSettings = {},
): Promise<Store> {
  const store = await openStore(url, { env: { ...process.env, ...env }, settings });
  onTestFinished(() => store.close());
  return store;
}

export async function all<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const found: Item[] = [];
  for await (const item of items) found.push(item);
  return found;
}

export async function keysOf(store: Store, prefix = "") {
  return (await all(listKeys(store, prefix))).map(({ key }) => key);
}

export async function* chunked(bytes: Buffer, size = 100_003) {
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

/** Long enough to be sent in parts by every backend. */
export const LARGE = randomBytes(PART_BYTES + 70_001);

/** What every backend must do. A server with real folders keeps empty ones, and pages in an order of its own. */
export function storeContract(server: () => Promise<StorageServer>, { hasRealFolders = false, isPooled = false } = {}) {
  const paged = (names: string[]) => (hasRealFolders ? names.toSorted() : names);
  const fresh = async () => {
    const { url, env } = await server();
    return open(url(), env);
  };

  test("writes, replaces, reads and deletes", async () => {
    const store = await fresh();
    expect(await store.read("a/b")).toBeUndefined();
    await store.delete("a/b");
    const everyByte = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
    await store.write("a/b", everyByte);
    expect(await readBytes(store, "a/b")).toEqual(everyByte);
    await store.write("a/b", new Uint8Array([9, 8, 7, 6]).subarray(1, 3));
    expect(await readBytes(store, "a/b")).toEqual(Buffer.from([8, 7]));
    expect(await store.read("a")).toBeUndefined();
    expect(await store.read("a/b/c")).toBeUndefined();
    if (!hasRealFolders) await store.delete("a");
    expect(await exists(store, "a/b")).toBe(true);
    await store.delete("a/b");
    expect(await exists(store, "a/b")).toBe(false);
    expect(await store.list("", { folders: !hasRealFolders })).toEqual({ keys: [], folders: [] });
  });

  test("an empty value is not a missing one", async () => {
    const store = await fresh();
    expect(await store.create("empty", chunked(Buffer.alloc(0)))).toBe(true);
    expect(await readText(store, "empty")).toBe("");
    expect(await readText(store, "empty", { range: { start: 0, end: 4 } })).toBe("");
    expect(await store.create("empty", Buffer.from("late"))).toBe(false);
    expect((await store.list("")).keys).toMatchObject([{ key: "empty", size: 0 }]);
  });

  test("reads ranges", async () => {
    const store = await fresh();
    const digits = "0123456789";
    await writeText(store, "digits", digits);
    for (const [start = 0, end] of [
      [0, 1],
      [3, 7],
      [9, 10],
      [0, 10],
      [4],
      [0],
      [7, 99],
      [10],
      [10, 12],
      [50, 60],
      [5, 5],
    ]) {
      expect(await readText(store, "digits", { range: { start, end } }), `${start}-${end}`).toBe(
        digits.slice(start, end),
      );
    }
    expect(await store.read("none", { range: { start: 5, end: 5 } })).toBeUndefined();
    expect(await store.read("none", { range: { start: 5, end: 9 } })).toBeUndefined();
  });

  test("keeps odd keys as they are", async () => {
    const store = await fresh();
    const keys = [".dot/x", "100%/a%20b", "a b+c", "a&b=<c>'\"", "q?x#y;z", "under_score", "é/日本", "😀"];
    await Promise.all(keys.map((key) => writeText(store, key, key)));
    expect(await keysOf(store)).toEqual(keys);
    expect(await Promise.all(keys.map((key) => readText(store, key)))).toEqual(keys);
    expect(await keysOf(store, "100%/")).toEqual(["100%/a%20b"]);
  });

  test("streams a large value, and a second create leaves it alone", async () => {
    const store = await fresh();
    expect(await store.create("large", chunked(LARGE))).toBe(true);
    expect(await store.create("large", () => chunked(LARGE.subarray(1)))).toBe(false);
    expect((await readBytes(store, "large"))?.equals(LARGE)).toBe(true);
    const range = { start: PART_BYTES - 5, end: PART_BYTES + 5 };
    expect(await readBytes(store, "large", { range })).toEqual(LARGE.subarray(range.start, range.end));
    for await (const chunk of (await store.read("large")) ?? []) {
      expect(chunk[0]).toBe(LARGE[0]);
      break;
    }
    expect((await store.list("")).keys).toMatchObject([{ key: "large", size: LARGE.length }]);
  });

  test("a body that fails stores nothing, and its error comes back", async () => {
    const store = await fresh();
    const failure = new Error("the source broke");
    async function* broken(bytes: Buffer) {
      yield bytes;
      throw failure;
    }
    await writeText(store, "kept", "old");
    await expect(store.write("kept", broken(LARGE))).rejects.toBe(failure);
    await expect(store.create("new", () => broken(Buffer.from("half")))).rejects.toBe(failure);
    expect(await readText(store, "kept")).toBe("old");
    expect(await keysOf(store)).toEqual(["kept"]);
  });

  test("of 32 racing creates from four clients exactly one wins", async () => {
    const { url, env } = await server();
    const root = url();
    const clients = await Promise.all([0, 1, 2, 3].map(() => open(root, env)));
    const racers = Array.from({ length: 32 }, (_, racer) =>
      clients[racer % 4].create("race/0", Buffer.from(`${racer}`)),
    );
    const won = await Promise.all(racers);
    expect(won.filter(Boolean)).toHaveLength(1);
    expect(await readText(clients[0], "race/0")).toBe(`${won.indexOf(true)}`);
    expect(await keysOf(clients[1])).toEqual(["race/0"]);
  });

  test("lists in the order of bytes, by key or by folder, at any page size", async () => {
    const store = await fresh();
    const keys = ["t/a-b", "t/a.b/c", "t/a/b", "t/a/c/d", "t/a0", "t/b/x", "t/b/y", "t/c"];
    await Promise.all([...keys, "t0", "t-1/x"].map((key) => writeText(store, key, key)));
    for (const limit of [1, 3, 1000]) {
      const flat = await all(listPages(store, "t/", { limit }));
      expect(paged(flat.flatMap((page) => page.keys.map(({ key }) => key)))).toEqual(keys);
      const level = await all(listPages(store, "t/", { limit, folders: true }));
      expect(paged(level.flatMap((page) => page.keys.map(({ key }) => key)))).toEqual(["t/a-b", "t/a0", "t/c"]);
      expect(paged(level.flatMap((page) => page.folders))).toEqual(["t/a.b/", "t/a/", "t/b/"]);
      for (const page of [...flat, ...level]) expect(page.keys.length).toBeLessThanOrEqual(limit);
    }
    const [listed] = (await store.list("t/b/")).keys;
    expect(listed.size).toBe(5);
    expect(Math.abs(listed.modified.getTime() - Date.now())).toBeLessThan(600_000);
    expect(await store.list("nothing/")).toEqual({ keys: [], folders: [] });
    expect(await deleteAll(store, "t/a")).toBe(2);
    if (!hasRealFolders) expect(await all(listFolders(store, "t/"))).toEqual(["t/a.b/", "t/b/"]);
  });

  test("tells of new keys, if it can watch", async () => {
    const store = await fresh();
    expect(store.watch !== undefined).toBe(/^(memory|local|postgres):/.test(store.url));
    // A pooler in transaction mode passes on no notifications.
    if (!store.watch || isPooled) return;
    let calls = 0;
    const stop = await store.watch("deep/hints/", () => calls++);
    for (const key of ["deep/hints/one", "deep/hints/two"]) {
      const before = calls;
      await store.create(key, Buffer.from("x"));
      await until(() => calls > before);
      await store.delete(key);
    }
    await stop();
  });
}

/** The part of the contract that takes thousands of requests. */
export function pagingContract(server: () => Promise<StorageServer>) {
  test("lists more than a page of keys", async () => {
    const { url, env, fill } = await server();
    const root = url();
    const store = await open(root, env);
    const keys = Array.from({ length: 1003 }, (_, index) => `many/${`${index}`.padStart(4, "0")}`);
    await (fill?.(root, keys) ?? mapConcurrently(keys, 16, (key) => store.write(key, new Uint8Array())));
    const first = await store.list("many/");
    expect(first.keys.length).toBeLessThanOrEqual(1000);
    expect(first.cursor).toBeDefined();
    expect(await keysOf(store, "many/")).toEqual(keys);
  });
}
