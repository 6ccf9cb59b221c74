import { readFileSync, utimesSync } from "node:fs";
import { expect, test } from "vitest";
import { findCache, pruneCaches } from "../../../lib/ci/blobs/caches.ts";
import { DAY } from "../../../lib/ci/state.ts";
import { writeText } from "../../../lib/store/operations.ts";
import { keysOf } from "../../lib/store/contract.ts";
import { serviceOn, stepOf, wireOf } from "./fixtures.ts";

test("GitHub's cache client saves and restores, in the present protocol and the older one", async () => {
  const { admit } = await serviceOn();
  const [present, older] = [stepOf(admit()), stepOf(admit(), { ACTIONS_CACHE_SERVICE_V2: undefined })];
  present.shell.write({ "new/a.txt": "from the present" });
  older.shell.write({ "old/b.txt": "from the older" });

  const save = ["saveCache", ["new"], "Linux-new-1"];
  expect(await present.call(["restoreCache", ["new"], "Linux-new-1"], save, save)).toEqual([null, 1, -1]);
  const inChunks = ["saveCache", ["old"], "Linux-old-1", { uploadChunkSize: 16 }];
  expect(
    await older.call(["restoreCache", ["old"], "Linux-old-1"], inChunks, inChunks, [
      "restoreCache",
      ["new"],
      "Linux-new-2",
      ["none", "Linux-"],
    ]),
  ).toEqual([null, 1, -1, "Linux-new-1"]);
  expect(await present.call(["restoreCache", ["old"], "Linux-old-1"])).toEqual(["Linux-old-1"]);
  expect(readFileSync(older.shell.path("new/a.txt"), "utf8")).toBe("from the present");
  expect(readFileSync(present.shell.path("old/b.txt"), "utf8")).toBe("from the older");
});

test("the older protocol closes each connection, or an old client's step would hang", async () => {
  const { env, token } = (await serviceOn()).admit();
  const url = `${env.ACTIONS_CACHE_URL}_apis/artifactcache/cache?keys=a&version=1`;
  const reply = await fetch(url, { headers: { authorization: `Bearer ${token}` } });
  expect([reply.status, reply.headers.get("connection")]).toEqual([204, "close"]);
});

test("a ref reads its own caches, then the default branch's, and writes only its own", async () => {
  const { storage, admit } = await serviceOn();
  const [main, fix, upperFix, tag] = ["heads/main", "heads/fix", "heads/Fix", "tags/main"].map((ref) =>
    wireOf(admit({ ref: `refs/${ref}` })),
  );
  await fix.save("deps-1", "of fix");
  await tag.save("deps-1", "of the tag");
  expect([await main.restore("deps-1"), await upperFix.restore("deps-1")]).toEqual([undefined, undefined]);

  await main.save("deps-1", "of main");
  await main.save("deps-2", "second of main");
  expect([await main.restore("deps-1"), await upperFix.restore("deps-1")]).toEqual(["of main", "of main"]);
  expect([await fix.restore("deps-1"), await fix.restore("deps-2")]).toEqual(["of fix", "second of main"]);
  expect(await fix.restore("deps-2", "deps-")).toBe("of fix");
  expect(await wireOf(admit({ repo: "other" })).restore("deps-1")).toBeUndefined();
  for (const key of await keysOf(storage.ci("app"))) {
    expect(key).toMatch(/^caches\/(records|blobs)\/[\da-f/-]+(used)?$/);
  }
});

test("a pull request reads its own caches, its base's and the default branch's, and neither reads its", async () => {
  const { admit } = await serviceOn();
  const [main, release, topic] = ["main", "release", "topic"].map((name) =>
    wireOf(admit({ ref: `refs/heads/${name}` })),
  );
  const pull = wireOf(
    admit({ ref: "refs/pull/1/merge", pullRequest: { number: 1, base: "release", baseSha: "", headSha: "" } }),
  );
  await Promise.all([main.save("a", "of main"), main.save("b", "of main"), release.save("b", "of the base")]);
  await Promise.all([topic.save("c", "of the head"), pull.save("d", "its own")]);
  const found = await Promise.all(["a", "b", "c", "d"].map((key) => pull.restore(key)));
  expect(found).toEqual(["of main", "of the base", undefined, "its own"]);
  expect([await main.restore("d"), await release.restore("d")]).toEqual([undefined, undefined]);
});

test("keys match whole, then by prefix with the newest first, in their order", async () => {
  const { admit } = await serviceOn();
  const job = wireOf(admit());
  const long = "é".repeat(500);
  for (const key of ["npm-b", "npm-", "npm-c", "npm-a", "NPM-z", "pip/../1", `${long}a1`, `${long}b1`]) {
    await job.save(key, encodeURIComponent(key));
  }
  await job.save("npm-other-paths", "x", "2");
  for (const [keys, found] of [
    [["npm-b"], "npm-b"],
    [["npm"], "npm-a"],
    [["npm-x", "npm-"], "npm-"],
    [["none", "pip", "npm"], "pip/../1"],
    [["NPM"], "NPM-z"],
    [[`${long}a`], `${long}a1`],
    [[`${long}c`, "npm-other"], undefined],
  ] as const) {
    expect(await job.restore(...keys), keys.join()).toBe(found && encodeURIComponent(found));
  }
  expect(await job.save("k".repeat(513))).toMatchObject({ code: "invalid", msg: expect.stringContaining("key") });
});

test("a cache never changes, and the loser of a race leaves nothing behind", async () => {
  const { storage, admit } = await serviceOn();
  const [slow, quick] = [wireOf(admit()), wireOf(admit())];
  const name = { key: "k", version: "1" };
  const { signed_upload_url } = await slow.twirp("CreateCacheEntry", name);
  await fetch(signed_upload_url, { method: "PUT", body: "slow" });
  await quick.save("k", "quick");
  const stored = await slow.twirp("FinalizeCacheEntryUpload", { ...name, size_bytes: 4 });
  expect(stored.ok).toBe(true);
  expect(await quick.twirp("FinalizeCacheEntryUpload", { ...name, size_bytes: 5 })).toMatchObject({ ok: true });
  expect(await slow.save("k", "again")).toMatchObject({ code: "already_exists" });
  expect(await keysOf(storage.ci("app"), "caches/blobs/")).toHaveLength(1);
  expect(await slow.restore("k")).toBe("quick");
});

test.each(["blobs", "records"])("a cache whose %s are damaged is not restored, and can be saved anew", async (kind) => {
  const { storage, admit } = await serviceOn();
  const job = wireOf(admit());
  await job.save("k", "good");
  const [key = ""] = await keysOf(storage.ci("app"), `caches/${kind}/`);
  await writeText(storage.ci("app"), key, "evil");
  expect((await job.restore("k")) ?? "").not.toContain("evil");
  await job.save("k", "anew");
  expect(await job.restore("k")).toBe("anew");
});

test("pruning drops what is unused, then the least recently used, and abandoned uploads", async () => {
  const { url, storage, admit } = await serviceOn();
  const [ci, job, now] = [storage.ci("app"), wireOf(admit()), Date.now()];
  const age = (key: string, days: number) => {
    const time = new Date(now - days * DAY);
    utimesSync(`${url.replace("local://", "")}/trunks/app.ci/${key}`, time, time);
  };
  for (const [key, days] of Object.entries({ idle: 8, used: 9, old: 3, fresh: 2 })) {
    await job.save(key, "12345");
    const cache = await findCache(ci, { refs: ["refs/heads/main"], keys: [key], version: "1" });
    age(`caches/blobs/${cache?.blob.id}/0`, days);
  }
  await job.restore("used");
  await Promise.all(["abandoned", "arriving"].map((id) => writeText(ci, `caches/blobs/${id}/0`, "x")));
  age("caches/blobs/abandoned/0", 2);

  expect(await pruneCaches(ci, { now })).toEqual({ count: 1, bytes: 5 });
  expect(await pruneCaches(ci, { now, maxBytes: 10 })).toEqual({ count: 1, bytes: 5 });
  const left = await Promise.all(["idle", "used", "old", "fresh"].map((key) => job.restore(key)));
  expect(left).toEqual([undefined, "12345", undefined, "12345"]);
  expect((await keysOf(ci)).filter((key) => /abandoned|arriving/.test(key))).toEqual(["caches/blobs/arriving/0"]);
});
