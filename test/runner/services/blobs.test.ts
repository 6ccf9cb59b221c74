import { randomBytes } from "node:crypto";
import { BlockBlobClient } from "@azure/storage-blob";
import { Semaphore } from "async-mutex";
import fc from "fast-check";
import { expect, test } from "vitest";
import { BLOB_PART_BYTES, readBlob, storePart } from "../../../lib/ci/blobs/blobs.ts";
import { TrunksError } from "../../../lib/errors.ts";
import { collect } from "../../../lib/store/body.ts";
import { memoryStore } from "../../../lib/store/memory.ts";
import { rangeOf } from "../../../runner/download.ts";
import { parseBlockList } from "../../../runner/services/blob-routes.ts";
import { Upload } from "../../../runner/services/upload.ts";
import { chunked, keysOf } from "../../lib/store/contract.ts";
import { serviceOn, wireOf } from "./fixtures.ts";

test("Azure's client sends blocks at once, out of order and twice, and reads ranges back", async () => {
  const { storage, admit } = await serviceOn();
  const job = wireOf(admit());
  const blocks = [randomBytes(BLOB_PART_BYTES + 9), randomBytes(1000), randomBytes(1)];
  const whole = Buffer.concat(blocks);
  const upload = new BlockBlobClient((await job.twirp("CreateArtifact", { name: "a" })).signed_upload_url);
  const stage = (id: string, bytes: Buffer) => upload.stageBlock(btoa(id), bytes, bytes.length);
  await Promise.all([stage("~~~1", Buffer.from("replaced")), stage("~~~9", Buffer.from("left out"))]);
  await Promise.all([2, 1, 0].map((index) => stage(`~~~${index}`, blocks[index])));
  await expect(upload.commitBlockList([btoa("none")])).rejects.toMatchObject({ statusCode: 400 });
  await upload.commitBlockList(blocks.map((_, index) => btoa(`~~~${index}`)));
  expect((await job.twirp("FinalizeArtifact", { name: "a", size: 1 })).msg).toMatch(/incomplete/);
  expect(await job.twirp("FinalizeArtifact", { name: "a", size: whole.length })).toMatchObject({ ok: true });
  await expect(stage("~~~0", Buffer.from("late"))).rejects.toMatchObject({ statusCode: 409 });
  expect(await keysOf(storage.ci("app"), "artifacts/1/blobs/")).toHaveLength(4);

  const { signed_url } = await job.twirp("GetSignedArtifactURL", { name: "a" });
  const download = new BlockBlobClient(signed_url);
  expect((await download.downloadToBuffer()).equals(whole)).toBe(true);
  expect(await download.downloadToBuffer(BLOB_PART_BYTES - 5, 20)).toEqual(
    whole.subarray(BLOB_PART_BYTES - 5, BLOB_PART_BYTES + 15),
  );
  expect((await fetch(signed_url, { headers: { range: `bytes=${whole.length}-` } })).status).toBe(416);
});

test("a blob's URL is good for its job alone, and a job that ends leaves no half upload", async () => {
  const { storage, admit } = await serviceOn();
  const [access, other] = [admit(), admit()];
  const { signed_upload_url } = await wireOf(access).twirp("CreateCacheEntry", { key: "k", version: "1" });
  const put = async (url: string) => (await fetch(url, { method: "PUT", body: "half" })).status;
  expect(await put(signed_upload_url.replace(access.token, other.token))).toBe(404);
  expect(await put(signed_upload_url.replace(access.token, ""))).toBe(403);
  expect(await put(signed_upload_url)).toBe(201);
  expect(await keysOf(storage.root)).toHaveLength(1);
  await access.revoke();
  expect(await put(signed_upload_url)).toBe(403);
  expect(await keysOf(storage.root)).toEqual([]);
});

test("an upload holds few parts at once, stops at its limit, and frees its slots when it fails", async () => {
  const inner = memoryStore();
  let [writing, most] = [0, 0];
  const write = async () => {
    most = Math.max(most, ++writing);
    await new Promise(setImmediate);
    writing--;
  };
  const options = { store: { ...inner, write }, id: "a", maxBytes: 10, slots: new Semaphore(2) };
  const upload = new Upload(options);
  await Promise.all(["a", "b", "c", "d", "e"].map((id) => upload.stage(id, chunked(Buffer.from(id)))));
  expect(most).toBe(2);
  for (const id of ["f", "g", "h"]) {
    await expect(upload.stage(id, chunked(Buffer.alloc(6)))).rejects.toMatchObject({ code: "limit_exceeded" });
  }
  expect(() => upload.commit(Array(11).fill("a"))).toThrow(/larger than 10 B/);
});

test("any range of any parts reads back, and a changed part never reads to its end", async () => {
  const parts = fc.array(fc.uint8Array({ minLength: 1 }), { minLength: 1 });
  await fc.assert(
    fc.asyncProperty(parts, fc.nat(60), fc.nat(60), fc.nat(), async (contents, start, length, pick) => {
      const store = memoryStore();
      const blob = { id: "a", parts: await Promise.all(contents.map((bytes, at) => storePart(store, "a", at, bytes))) };
      const range = { start, end: start + length };
      expect(await collect(readBlob(store, blob, range))).toEqual(Buffer.concat(contents).subarray(start, range.end));
      const changed = pick % contents.length;
      await storePart(store, "a", changed, Buffer.from(contents[changed].map((byte) => byte ^ 1)));
      await expect(collect(readBlob(store, blob))).rejects.toMatchObject({ code: "damaged" });
    }),
  );
});

test("a damaged list of blocks is refused by name", () => {
  const xml = '<?xml version="1.0"?>\n<BlockList><Latest>YQ==</Latest> <Uncommitted>+/8=</Uncommitted></BlockList>';
  expect(parseBlockList(xml)).toEqual(["YQ==", "+/8="]);
  expect(() => parseBlockList("<Latest>".repeat(1_000_000))).toThrow(TrunksError);
  fc.assert(
    fc.property(fc.nat(xml.length - 1), fc.string(), (cut, junk) => {
      expect(() => parseBlockList(`${xml.slice(0, cut)}<${junk}<`)).toThrow(TrunksError);
    }),
  );
});

test.each([
  ["bytes=0-0", { start: 0, end: 1 }],
  ["bytes=3-", { start: 3, end: 10 }],
  ["bytes=3-99", { start: 3, end: 10 }],
  ["bytes=-4", { start: 6, end: 10 }],
  ["bytes=-99", { start: 0, end: 10 }],
  ["bytes=0-1,3-4", undefined],
  ["bytes=-", undefined],
  ["", undefined],
])("of ten bytes, %j is %j", (header, range) => {
  expect(rangeOf(header, 10)).toEqual(range);
});
