import { createHash } from "node:crypto";
import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { SegmentCache } from "../../../lib/objects/cache.ts";
import { cutByContent } from "../../../lib/objects/chunker.ts";
import { largeBlobPack, readRecipe, storeAsChunks } from "../../../lib/objects/large.ts";
import { objectId } from "../../../lib/objects/object.ts";
import { collect, streamOf } from "../../../lib/store/body.ts";
import { noise } from "../../support/history.ts";
import { scratch } from "../../support/machine.ts";
import { blob, emptyRepo, flipped, gitBytes, Stored } from "./stored.ts";

const MIB = 1024 * 1024;
const first = Buffer.concat([noise(1, 12 * MIB), Buffer.alloc(9 * MIB, "text that compresses\n")]);
const second = Buffer.concat([first.subarray(0, 3 * MIB), Buffer.from("a new line\n"), first.subarray(3 * MIB)]);

async function cut(stored: Stored, body: Buffer, id = objectId(stored.format, blob(body))) {
  const folder = scratch();
  const given = { id, size: body.length, open: () => streamOf(body) };
  try {
    const [large] = await storeAsChunks(stored.reader(), [given], { folder, store: (draft) => stored.add(draft) });
    stored.large.set(id, large);
    return large;
  } finally {
    expect(readdirSync(folder)).toEqual([]);
  }
}

test("cuts fall where the format says, however the bytes arrive", async () => {
  const gear = Array.from({ length: 256 }, (_, byte) =>
    createHash("sha256").update(Buffer.of(byte)).digest().readUInt32BE(),
  );
  const body = first.subarray(7 * MIB);
  const expected = [0];
  for (let at = 0, hash = 0; at < body.length; at++) {
    hash = (hash * 2 + gear[body[at]]) >>> 0;
    const length = ++expected[expected.length - 1];
    if ((length >= MIB / 2 && hash < 2 ** 13) || length === 4 * MIB) expected.push(0);
  }
  expect(expected).toContain(4 * MIB);
  for (const step of [body.length, 65_521]) {
    const pieces = async function* () {
      for (let at = 0; at < body.length; at += step) yield body.subarray(at, at + step);
    };
    const sizes = [];
    for await (const chunk of cutByContent(pieces())) sizes.push(chunk.length);
    expect(sizes).toEqual(expected);
  }
});

test.each(["sha1", "sha256"] as const)(
  "a second version stores and downloads only what changed (%s)",
  async (format) => {
    const stored = new Stored(format);
    const old = await cut(stored, first);
    const changed = await cut(stored, second);
    expect(stored.segments[0].pack.bytes).toBeLessThan(13 * MIB);
    expect(stored.segments[1].pack.bytes).toBeLessThan(4 * MIB);
    expect(await cut(stored, second)).toEqual(changed);
    expect(stored.segments).toHaveLength(2);

    const folder = scratch();
    const similar = { blob: old, open: () => streamOf(first) };
    const pack = await collect(largeBlobPack(stored.reader(), changed, { similar, folder }));
    expect(stored.bytesRead).toBeLessThan(4 * MIB);
    expect(pack.length).toBeLessThan(13 * MIB);
    expect(readdirSync(folder)).toEqual([]);
    const repo = await emptyRepo(format);
    gitBytes(repo, ["index-pack", "--strict", "--stdin"], pack);
    expect(await repo.git("cat-file", "-s", changed.id)).toBe(String(second.length));

    const spoiled = { blob: old, open: () => streamOf(flipped(first, 100)) };
    expect((await collect(largeBlobPack(stored.reader(), changed, { similar: spoiled, folder }))).equals(pack)).toBe(
      true,
    );
  },
);

test("a range reads only its chunks, once", async () => {
  const stored = new Stored();
  const large = await cut(stored, first);
  const cache = new SegmentCache(scratch(), 100 * MIB);
  const [one, two] = await readRecipe(stored.reader(), large);
  const range = { start: one.size - 5, end: one.size + 5 };
  expect(await collect(stored.reader({ cache }).stream(large.id, range))).toEqual(
    first.subarray(range.start, range.end),
  );
  expect(stored.bytesRead).toBeLessThan(one.size + two.size + 100_000);
  await collect(stored.reader({ cache }).stream(large.id, range));
  expect(stored.bytesRead).toBeLessThan(100_000);

  const reader = stored.reader();
  expect(await collect(reader.stream(large.id, { start: first.length - 3, end: first.length + 9 }))).toEqual(
    first.subarray(-3),
  );
  expect(await reader.size(large.id)).toBe(first.length);
  expect(await reader.has([large.id, one.id])).toEqual(new Set([large.id]));
  expect((await reader.read(large.id)).body.equals(first)).toBe(true);
});

test("a wrong id, a wrong recipe, a flipped byte and a lost chunk are all damage", async () => {
  const stored = new Stored();
  const body = first.subarray(0, 3 * MIB);
  const wrong = "ab".repeat(20);
  await expect(cut(stored, body, wrong)).rejects.toThrow(/does not match its id/);
  expect(stored.segments).toEqual([]);

  const large = await cut(stored, body);
  const isDamaged = (id: string) => expect(stored.reader().read(id)).rejects.toMatchObject({ code: "damaged" });
  stored.large.set(wrong, { ...large, id: wrong });
  await isDamaged(wrong);
  stored.large.set(wrong, { ...large, id: wrong, recipe: (await readRecipe(stored.reader(), large))[0].id });
  await isDamaged(wrong);
  await stored.replace(stored.segments[0], flipped(await stored.bytesOf(stored.segments[0]), 2 * MIB));
  await isDamaged(large.id);
  stored.segments = [];
  await isDamaged(large.id);
});
