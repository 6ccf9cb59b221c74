import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { deflateSync } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { TrunksError } from "../../../lib/errors.ts";
import { joinSegments } from "../../../lib/objects/merge.ts";
import { objectId } from "../../../lib/objects/object.ts";
import { packOf } from "../../../lib/objects/pack-stream.ts";
import { PackWriter } from "../../../lib/objects/pack-writer.ts";
import { RangeSpool } from "../../../lib/objects/range-spool.ts";
import { RangeReader, spanBudget } from "../../../lib/objects/ranges.ts";
import { segmentKey } from "../../../lib/objects/segment.ts";
import { collect } from "../../../lib/store/body.ts";
import { noise } from "../../support/history.ts";
import { scratch } from "../../support/machine.ts";
import { blob, flipped, grownRepo, objectsOf, Stored, storedHistory } from "./stored.ts";

const FILLS_MEMORY = Buffer.alloc(16 * 1024 * 1024);

const idOf = (text: string | Buffer) => objectId("sha1", blob(text));

test.each(["sha1", "sha256"] as const)("reads every object as Git does (%s)", async (format) => {
  const { repo, stored } = await storedHistory(format);
  const objects = objectsOf(repo);
  const ids = [...objects.keys()];
  const read = await stored.reader().readMany(ids);
  expect(read.map((object) => objectId(format, object))).toEqual(ids);
  expect(stored.reads.length).toBeLessThanOrEqual(6);
  expect(await stored.reader().sizes(ids)).toEqual(new Map(ids.map((id) => [id, objects.get(id).body.length])));
  expect(await stored.reader().types(ids)).toEqual(new Map(ids.map((id) => [id, objects.get(id).type])));

  const reader = stored.reader();
  const absent = objectId(format, blob("absent"));
  expect(await reader.has([absent, "not an id", ...ids])).toEqual(new Set(ids));
  expect(await reader.has(ids, [stored.segments[0]])).toEqual(new Set(await reader.idsIn(stored.segments[0])));
  await expect(reader.read(absent)).rejects.toMatchObject({ code: "not_found" });
  const [file, { body }] = [...objects].find(([, { type }]) => type === "blob");
  expect(await collect(reader.stream(file, { start: 3, end: 9 }))).toEqual(body.subarray(3, 9));
  await expect(reader.body(file, "tree")).rejects.toThrow(/is a blob, not a tree/);
});

test("a walk through a pack takes ever longer ranges, and scattered objects only their own", async () => {
  const stored = new Stored();
  const bodies = Array.from({ length: 400 }, (_, n) => noise(n, 10_000));
  await stored.addObjects(bodies.map(blob));
  for (const order of [bodies, bodies.toReversed()]) {
    const reader = stored.reader();
    for (const body of order) await reader.read(idOf(body));
    expect(stored.reads.length).toBeLessThanOrEqual(12);
  }
  await stored.reader().readMany(bodies.filter((_, n) => n % 40 === 0).map(idOf));
  expect(stored.bytesRead).toBeLessThan(120_000);
});

test("ranges give the right bytes, whatever was read or forgotten before", async () => {
  const value = noise(1, 300_000);
  const extent = fc
    .tuple(fc.nat(value.length), fc.nat(80_000))
    .map(([start, length]) => ({ start, end: start + length }));
  const property = fc.asyncProperty(fc.array(fc.tuple(fc.array(extent), extent)), async (steps) => {
    const ranges = new RangeReader(
      value.length,
      async ({ start, end }) => value.subarray(start, end),
      spanBudget(100_000),
    );
    for (const [ahead, wanted] of steps) {
      ranges.prefetch(ahead);
      expect((await ranges.read(wanted)).equals(value.subarray(wanted.start, wanted.end))).toBe(true);
    }
  });
  await fc.assert(property);
});

test("ranges that overflow to disk are right, and are downloaded once; a folder that is not there only costs that", async () => {
  const value = noise(1, 100_000);
  const extent = fc
    .tuple(fc.nat(90_000), fc.integer({ min: 1, max: 10_000 }))
    .map(([start, length]) => ({ start, end: start + length }));
  const folder = scratch();
  writeFileSync(join(folder, "file"), "");
  const property = fc.asyncProperty(
    fc.array(extent, { minLength: 1, maxLength: 30 }),
    fc.boolean(),
    async (extents, hasDisk) => {
      const overflow = new RangeSpool(hasDisk ? folder : join(folder, "file"));
      await overflow.read("earlier", { start: 0, end: FILLS_MEMORY.length }, async () => FILLS_MEMORY);
      let downloads = 0;
      const download = async ({ start, end }) => {
        downloads++;
        return value.subarray(start, end);
      };
      for (const _pass of [1, 2]) {
        downloads = 0;
        for (const wanted of extents) {
          expect((await overflow.read("pack", wanted, download)).equals(value.subarray(wanted.start, wanted.end))).toBe(
            true,
          );
        }
      }
      await overflow.close();
      expect(downloads).toBe(hasDisk ? 0 : extents.length);
      expect(readdirSync(folder)).toEqual(["file"]);
    },
  );
  await fc.assert(property, { numRuns: 30 });
});

test("a big index is searched by range, and read whole before an object is called absent", async () => {
  const stored = new Stored();
  const texts = Array.from({ length: 80_000 }, (_, n) => String(n));
  const writer = new PackWriter("sha1", texts.length);
  // Only the one object that is read needs to be real.
  const real = Buffer.concat([Buffer.of(0x31), deflateSync("7")]);
  const entries = texts.map((text) => writer.add(idOf(text), real));
  const pack = Buffer.concat([writer.header, ...entries, writer.trailer()]);
  const segment = await stored.add({ pack, index: writer.index() });

  expect(await stored.reader().read(idOf("7"))).toEqual(blob("7"));
  expect(stored.bytesRead).toBeLessThan(segment.index.bytes / 10);
  await expect(stored.reader().read(idOf("absent"))).rejects.toMatchObject({ code: "not_found" });

  const bytes = await stored.bytesOf(segment);
  await stored.replace(segment, flipped(bytes, bytes.indexOf(idOf("7"), 0, "hex") + 10));
  await expect(stored.reader().read(idOf("7"))).rejects.toMatchObject({ code: "damaged" });
});

test("a flipped or missing byte gives the right content or `damaged`", async () => {
  const repo = await grownRepo("sha1", { commits: 8, files: 3 });
  const stored = new Stored();
  const segment = await stored.addRevisions(repo, [], ["--all", "--delta-base-offset"]);
  const good = await stored.bytesOf(segment);
  const ids = [...objectsOf(repo).keys()];
  const read = async () => (await stored.reader().readMany(ids)).map((object) => objectId("sha1", object));
  const copy = () => collect(packOf(stored.reader(), new Set(ids)));
  const types = async () => [...(await stored.reader().types(ids))].join();
  const [rightPack, rightTypes] = [await copy(), await types()];
  const named = (error) =>
    error instanceof TrunksError && error.code === "damaged" && error.data.segment === segment.id;

  const flip = fc
    .tuple(fc.nat(good.length), fc.integer({ min: 1, max: 255 }))
    .map(([at, mask]) => flipped(good, at, mask));
  const cut = fc.nat(good.length - 1).map((length) => good.subarray(0, length));
  const commitAsBlob = flipped(good, 12, 0x20);
  const property = fc.asyncProperty(fc.oneof(flip, flip, flip, cut), async (bytes) => {
    await stored.replace(segment, bytes);
    expect(await read().then((found) => found.join() === ids.join(), named)).toBe(true);
    expect(await types().then((found) => found === rightTypes, named)).toBe(true);
    expect(await copy().then((pack) => pack.equals(rightPack), named)).toBe(true);
    expect(await joinSegments(stored.source(), [segment], { folder: "" }).then(() => false, named)).toBe(true);
  });
  await fc.assert(property, { numRuns: 200, examples: [[commitAsBlob]] });
});

test("deltas that build on each other in a loop are damage", async () => {
  const [one, other] = [idOf("one"), idOf("other")];
  const deltaOn = (base: string) =>
    Buffer.concat([Buffer.of(0x74), Buffer.from(base, "hex"), deflateSync(Buffer.of(1, 1, 1, 0))]);
  const writer = new PackWriter("sha1", 2);
  const entries = [writer.add(one, deltaOn(other)), writer.add(other, deltaOn(one))];
  const stored = new Stored();
  await stored.add({ pack: Buffer.concat([writer.header, ...entries, writer.trailer()]), index: writer.index() });
  await expect(stored.reader().read(one)).rejects.toThrow(/chain of deltas has no end/);
});

describe("when a segment's key is gone", () => {
  const bodies = Array.from({ length: 6 }, (_, n) => noise(n, 100_000));

  async function twoSegments() {
    const stored = new Stored();
    await stored.addObjects(bodies.slice(0, 3).map(blob));
    await stored.addObjects(bodies.slice(3).map(blob));
    const reader = stored.reader({ reload: async () => stored.source() });
    await reader.has([idOf("loads the indexes")]);
    return { stored, reader };
  }

  test("readers go on in the segment that replaced it", async () => {
    const { stored, reader } = await twoSegments();
    const joined = await joinSegments(stored.source(), stored.segments, { folder: scratch() });
    for (const { id } of stored.segments.splice(0)) await stored.plain.delete(segmentKey(id));
    await stored.add(joined);
    const read = await Promise.all(bodies.map((body) => reader.read(idOf(body))));
    expect(read.map(({ body }) => idOf(body))).toEqual(bodies.map(idOf));
  });

  test("and the journal still lists it, that is damage, until it is repaired", async () => {
    const { stored, reader } = await twoSegments();
    const [segment] = stored.segments;
    const bytes = await stored.bytesOf(segment);
    await stored.plain.delete(segmentKey(segment.id));
    for (const failed of await Promise.allSettled(bodies.slice(0, 3).map((body) => reader.read(idOf(body))))) {
      expect(failed.reason).toMatchObject({ code: "damaged", data: { segment: segment.id } });
    }
    await stored.replace(segment, bytes);
    expect(await reader.size(idOf(bodies[0]))).toBe(100_000);
  });
});

test("an outage is reported as one, and is not remembered", async () => {
  const stored = new Stored();
  await stored.addObjects([blob("a")]);
  let isDown = true;
  const read = (key, options) =>
    isDown ? Promise.reject(new TrunksError("unavailable", "down")) : stored.plain.read(key, options);
  const reader = stored.reader({ store: { ...stored.plain, read } });
  await expect(reader.read(idOf("a"))).rejects.toMatchObject({ code: "unavailable" });
  isDown = false;
  expect(await reader.read(idOf("a"))).toEqual(blob("a"));
});
