import { readdirSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { openCache, SegmentCache } from "../../../lib/objects/cache.ts";
import { readPart } from "../../../lib/objects/download.ts";
import { objectId, sha256 } from "../../../lib/objects/object.ts";
import { segmentKey } from "../../../lib/objects/segment.ts";
import { collect } from "../../../lib/store/body.ts";
import { noise } from "../../support/history.ts";
import { scratch } from "../../support/machine.ts";
import { blob, flipped, Stored } from "./stored.ts";

const bytesIn = (folder: string) =>
  readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);

test("stays within its bound across processes, and drops what was used least recently", async () => {
  const folder = scratch();
  const cache = () => new SegmentCache(folder, 100_000);
  const favourite = noise("favourite", 10_000);
  await cache().put(favourite);
  for (let n = 0; n < 30; n++) {
    const value = noise(n, 10_000);
    await cache().put(value);
    utimesSync(join(folder, sha256(value)), n, n);
    if (n === 15) rmSync(join(folder, "tally"));
    expect(bytesIn(folder)).toBeLessThanOrEqual(100_000);
    expect(await cache().get(sha256(favourite))).toBeDefined();
  }
  expect(await cache().get(sha256(noise(0, 10_000)))).toBeUndefined();
  await cache().put(noise("too big", 60_000));
  expect(await cache().get(sha256(noise("too big", 60_000)))).toBeUndefined();
});

async function cachedSegment() {
  const stored = new Stored();
  const file = blob(noise(1, 200_000));
  const segment = await stored.addObjects([file]);
  const folder = join(scratch(), "cache");
  const cache = new SegmentCache(folder, 10_000_000);
  const download = (part: "pack" | "index") => collect(readPart(stored.reader({ cache }).source, segment, part));
  const spoil = () => {
    for (const { sha256: key } of [segment.pack, segment.index]) {
      writeFileSync(join(folder, key), flipped(readFileSync(join(folder, key)), 500));
    }
  };
  const read = async () => (await stored.reader({ cache }).read(objectId("sha1", file))).body.equals(file.body);
  return { stored, segment, folder, download, spoil, read };
}

test("a download serves later ones, and reads by range; a damaged or deleted copy only costs requests", async () => {
  const { stored, segment, folder, download, spoil, read } = await cachedSegment();
  await Promise.all([download("index"), download("pack"), download("pack")]);
  expect(sha256(await download("pack"))).toBe(segment.pack.sha256);
  expect(stored.reads).toEqual([]);
  expect(await read()).toBe(true);
  expect(stored.reads).toEqual([]);

  spoil();
  expect(await read()).toBe(true);
  await download("pack");
  spoil();
  expect(sha256(await download("pack"))).toBe(segment.pack.sha256);
  rmSync(folder, { recursive: true });
  expect(await read()).toBe(true);
});

test("a cache that cannot be written is no error", async () => {
  const { segment, folder, download, read } = await cachedSegment();
  writeFileSync(folder, "a file where the folder should be");
  expect(sha256(await download("pack"))).toBe(segment.pack.sha256);
  expect(await read()).toBe(true);
});

test("a damaged download is not kept, and its last bytes are never handed on", async () => {
  const { stored, segment, folder, download } = await cachedSegment();
  const good = await stored.bytesOf(segment);
  for (const bytes of [flipped(good, 500), good.subarray(0, 500)]) {
    await stored.replace(segment, bytes);
    await expect(download("pack")).rejects.toMatchObject({ code: "damaged", data: { segment: segment.id } });
  }
  await stored.replace(segment, flipped(good, 500));
  await expect(readPart(stored.source(), segment, "pack")[Symbol.asyncIterator]().next()).rejects.toThrow(/hash/);
  await stored.plain.delete(segmentKey(segment.id));
  await expect(download("pack")).rejects.toMatchObject({ code: "not_found", data: { segment: segment.id } });
  expect(readdirSync(folder)).toEqual(["tally"]);
});

test("TRUNKS_CACHE_BYTES turns it off, and must be a number", () => {
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(openCache()).toBeInstanceOf(SegmentCache);
  vi.stubEnv("TRUNKS_CACHE_BYTES", "0");
  expect(openCache()).toBeUndefined();
  vi.stubEnv("TRUNKS_CACHE_BYTES", "1GB");
  expect(openCache).toThrow(/must be a number of bytes/);
});
