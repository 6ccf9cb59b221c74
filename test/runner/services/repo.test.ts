import { randomBytes } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { openStore } from "../../../lib/store/open.ts";
import { listFolders, listPages, readBytes, readText, writeText } from "../../../lib/store/operations.ts";
import { protectRef } from "../../../lib/trunk/lifecycle.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import type { AdmittedJob } from "../../../runner/services/service.ts";
import { all, chunked, keysOf } from "../../lib/store/contract.ts";
import { machine } from "../../support/machine.ts";
import { freePort } from "../../support/servers/process.ts";
import { serviceOn, wireOf } from "./fixtures.ts";

const SEGMENT = `trunks/app.trunk/segments/${"a".repeat(32)}`;

async function storeOf({ env, token }: AdmittedJob) {
  const store = await openStore(`${env.TRUNKS_STORAGE_JOB_URL}?retries=0`, { settings: { token } });
  onTestFinished(() => store.close());
  return store;
}

test("a job clones its repo, and pushes only with the permission and within the repo's rules", async () => {
  const { url, storage, admit } = await serviceOn();
  const laptop = await machine().init("app", `trunks+${url}/app`);
  await laptop.commit({ "a.txt": "one" });
  await laptop.git("push", "origin", "main");

  const job = await machine(admit().env).clone("trunks://job/app", "app");
  const commit = await job.commit({ "a.txt": "two" });
  const refused = await job.try("git", "push");
  expect(refused.status).not.toBe(0);
  expect(refused.stderr).toContain("add permissions: contents: write");

  const access = admit({ writable: true });
  await job.with(access.env).git("push");
  const trunk = new TrunkRepo(storage, "app");
  expect((await trunk.require()).refs.get("refs/heads/main")).toMatchObject({ id: commit });

  await protectRef(trunk, "refs/heads/main", true);
  expect((await job.with(access.env).try("git", "push", "--force", "origin", "HEAD~:main")).stderr).toMatch(
    /protected/,
  );

  const store = await storeOf(access);
  const before = await keysOf(storage.root, "trunks/app.trunk/");
  const segment = before.find((key) => key.includes("/segments/")) ?? "";
  const bytes = await readBytes(store, segment);
  await expect(writeText(store, segment, "other")).rejects.toMatchObject({ code: "denied" });
  await store.delete(segment);
  await writeText(store, "trunks/app.trunk/snapshot", "other");
  for (const key of ["journal/000000/000", "snapshot", "copy"].map((name) => `trunks/app.trunk/${name}`)) {
    await expect(store.delete(key)).rejects.toMatchObject({ code: "denied" });
  }
  await expect(writeText(store, "trunks/app.trunk/journal/000000/000", "")).rejects.toMatchObject({ code: "denied" });
  await expect(store.create("trunks/app.trunk/journal/000000/099", Buffer.from("junk"))).rejects.toMatchObject({
    code: "damaged",
  });
  expect(await keysOf(storage.root, "trunks/app.trunk/")).toEqual(before);
  expect(await readBytes(storage.root, segment)).toEqual(bytes);
});

test("a token opens its repo and the record of its runs, and nothing else", async () => {
  const { storage, admit } = await serviceOn();
  const open = ["team/app.trunk/copy", "team/app.ci/runs/1"];
  const closed = ["secrets/a", "caches/a", "artifacts/a", "logs/a", "runs2"].map((key) => `team/app.ci/${key}`);
  closed.push("team/app2.trunk/copy", "other.trunk/copy", "other.ci/runs/1", ".runners/recipient");
  await Promise.all([...open, ...closed].map((key) => writeText(storage.reposStore, key, key)));
  const store = await storeOf(admit({ repo: "Team/App", writable: true }));

  for (const key of open) expect(await readText(store, `trunks/${key}`)).toBe(key);
  for (const key of closed) await expect(store.read(`trunks/${key}`), key).rejects.toMatchObject({ code: "denied" });
  for (const key of [...open, ...closed]) {
    await expect(writeText(store, `trunks/${key}`, ""), key).rejects.toMatchObject({ code: "denied" });
  }
  for (const prefix of ["", "trunks/", "trunks/team/app.ci/", "trunks/team/app.ci/secrets/"]) {
    await expect(store.list(prefix), prefix).rejects.toMatchObject({ code: "denied" });
  }
  expect(await all(listFolders(store, "trunks/"))).toEqual(["trunks/team/"]);
  expect(await all(listFolders(store, "trunks/team/"))).toEqual(["trunks/team/app.trunk/"]);
});

test("the service itself refuses a key that climbs out", async () => {
  const { admit } = await serviceOn();
  const { port, token } = admit();
  const reply = await fetch(`http://127.0.0.1:${port}/store/value?key=trunks/app.ci/runs/../secrets/a`, {
    headers: { authorization: `Bearer ${token}` },
  });
  expect([reply.status, (await reply.json()).code]).toEqual([400, "invalid"]);
});

test("streams, ranges, odd keys and pages cross the wire as they are", async () => {
  const { storage, admit } = await serviceOn();
  const store = await storeOf(admit({ writable: true }));
  const bytes = randomBytes(3_000_001);
  expect(await store.read(SEGMENT)).toBeUndefined();
  await store.write(SEGMENT, chunked(bytes));
  expect((await readBytes(store, SEGMENT))?.equals(bytes)).toBe(true);
  for (const [start = 0, end] of [[0, 1], [7, 99], [2_999_990], [3_000_001], [5, 5], [4e6, 5e6]]) {
    expect(await readBytes(store, SEGMENT, { range: { start, end } })).toEqual(bytes.subarray(start, end));
  }

  const keys = ["100%/a%20b", "a b+c", "a&b=c", "q?x#y", "é/日本"].map((key) => `trunks/app.ci/runs/${key}`);
  await Promise.all(keys.map((key) => writeText(storage.root, key, "")));
  expect(await Promise.all(keys.map((key) => readText(store, key)))).toEqual(keys.map(() => ""));
  for (const options of [{ limit: 2 }, { limit: 2, folders: true }]) {
    const pages = (of = store) => all(listPages(of, "trunks/app.ci/runs/", options));
    expect(await pages()).toEqual(await pages(storage.root));
  }
});

test("a body that fails stores nothing, and a large one that is refused is told why", async () => {
  const { storage, admit } = await serviceOn();
  const access = admit({ writable: true });
  const failure = new Error("the source broke");
  async function* broken() {
    yield randomBytes(1_000_000);
    throw failure;
  }
  await expect((await storeOf(access)).write(SEGMENT, broken())).rejects.toBe(failure);
  await access.revoke();
  expect(await keysOf(storage.root)).toEqual([]);
  await expect((await storeOf(admit())).write(SEGMENT, chunked(Buffer.alloc(20_000_000)))).rejects.toMatchObject({
    code: "denied",
    message: expect.stringMatching(/^this job may only read repo "app"/),
  });
});

test("an outage reaches the job as an outage, and never as a missing key or a cache miss", async () => {
  const closed = `s3://key:secret@bucket?endpoint=http://127.0.0.1:${await freePort()}&retries=0`;
  const access = (await serviceOn(closed)).admit();
  const outage = { code: "unavailable", message: expect.stringMatching(/^s3:\/\/bucket.* connection refused\.$/) };
  await expect((await storeOf(access)).read(SEGMENT)).rejects.toMatchObject(outage);
  expect(await wireOf(access).twirp("GetCacheEntryDownloadURL", { key: "a", version: "1" })).toMatchObject(outage);
});

test("a token dies with its job, and so do its requests in flight", async () => {
  const { storage, admit } = await serviceOn();
  const [access, other] = [admit({ writable: true }), admit()];
  const store = await storeOf(access);
  await storage.root.write("trunks/app.trunk/large", Buffer.alloc(64_000_000));
  const download = (await store.read("trunks/app.trunk/large"))?.[Symbol.asyncIterator]();
  await download?.next();
  async function* outlasting() {
    yield Buffer.alloc(32_000_000);
    await access.revoke();
    yield Buffer.from("late");
  }

  await expect(store.write(SEGMENT, outlasting())).rejects.toMatchObject({ code: "unavailable" });
  await expect(all({ [Symbol.asyncIterator]: () => download })).rejects.toMatchObject({ code: "unavailable" });
  await expect(store.read(SEGMENT)).rejects.toThrow(/A token ends with its job/);
  expect(await (await storeOf(other)).read(SEGMENT)).toBeUndefined();
});
