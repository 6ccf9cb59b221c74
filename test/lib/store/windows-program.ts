// What windows.servers.test.ts runs on Windows's Node. Vitest cannot run there, so this uses Node's own assertions.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { setTimeout } from "node:timers/promises";

const [dist = "", task = "", url = ""] = process.argv.slice(2);
const stores: typeof import("../../../lib/store/index.ts") = await import(`${dist}/store.js`);
const { Trunk, Trunks }: typeof import("../../../lib/sdk/index.ts") = await import(`${dist}/sdk.js`);
const { openStore, readBytes, readText, writeText, deleteAll } = stores;

async function useStore() {
  const store = await openStore(url);
  const large = randomBytes(9_000_000);
  assert.equal(await store.read("a/b"), undefined);
  assert.equal(await store.create("a/large", large), true);
  assert.ok((await readBytes(store, "a/large"))?.equals(large));
  assert.deepEqual(await readBytes(store, "a/large", { range: { start: 5, end: 9 } }), large.subarray(5, 9));
  assert.equal(await store.read("a"), undefined);
  assert.equal(await store.read("a/large/below"), undefined);
  await store.delete("a");

  const won = await Promise.all(
    [0, 1, 2, 3, 4, 5, 6, 7].map((racer) => store.create("a/race", Buffer.from(`${racer}`))),
  );
  assert.deepEqual(won.filter(Boolean), [true]);
  assert.equal(await readText(store, "a/race"), `${won.indexOf(true)}`);

  // Windows does not replace a file while someone has it open.
  const reader = (await store.read("a/large"))?.[Symbol.asyncIterator]();
  await reader?.next();
  await Promise.all([writeText(store, "a/large", "small"), setTimeout(200).then(() => reader?.return?.())]);
  assert.equal(await readText(store, "a/large"), "small");

  await writeText(store, "a/é 日本/100%", "odd");
  const { keys } = await store.list("a/");
  assert.deepEqual(
    keys.map(({ key }) => key),
    ["a/large", "a/race", "a/é 日本/100%"],
  );
  assert.equal(await deleteAll(store, "a/"), 3);
  assert.deepEqual((await store.list("")).keys, []);
  if (/^(local|file):/.test(url)) {
    for (const key of ["a:b", "what?/b"]) await assert.rejects(writeText(store, key, "x"), { code: "invalid" });
  }
  await store.close();
}

async function useSdk() {
  const trunks = new Trunks({ storage: url, repo: "app" });
  await trunks.repos.create({ name: "app" });
  const open = () => Trunk.open({ backend: url, name: "app" });
  const writers = [await open(), await open()];
  for (const [number, trunk] of writers.entries()) {
    await trunk.write(`docs/${number}.md`, `from Windows ${number}\r\n`);
    await trunk.write(`large-${number}`, Buffer.alloc(number * 17_000_000, "large"));
    await trunk.commit({ message: `Write ${number}` });
  }
  await Promise.all(writers.map((trunk) => trunk.push().finally(() => trunk.close())));
  await trunks.branches.create({ name: "feature/one" });
  await trunks.tags.create({ name: "v1", message: "First" });

  const reader = await open();
  assert.equal(await reader.read("docs/0.md", "utf8"), "from Windows 0\r\n");
  assert.equal((await reader.read("large-1")).length, 17_000_000);
  await reader.close();
  assert.equal((await trunks.repos.list()).data.length, 1);
}

assert.equal(process.platform, "win32");
await (task === "store" ? useStore() : useSdk());
console.log("done");
