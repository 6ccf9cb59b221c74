import { readdirSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import { expect, test } from "vitest";
import { joinSegments } from "../../../lib/objects/merge.ts";
import { objectId } from "../../../lib/objects/object.ts";
import { formatEntry } from "../../../lib/objects/pack-entry.ts";
import { PackWriter } from "../../../lib/objects/pack-writer.ts";
import { noise } from "../../support/history.ts";
import { scratch } from "../../support/machine.ts";
import { blob, emptyRepo, gitBytes, objectsOf, Stored, storedHistory } from "./stored.ts";

test.each(["sha1", "sha256"] as const)("joins in memory, with deltas and without duplicates (%s)", async (format) => {
  const { repo, stored } = await storedHistory(format);
  const folder = scratch();
  const { pack, index } = await joinSegments(stored.source(), stored.segments, { folder });
  expect(readdirSync(folder)).toEqual([]);
  expect(pack.length).toBeLessThan(stored.segments.reduce((sum, segment) => sum + segment.pack.bytes, 0));

  const clone = await emptyRepo(format);
  gitBytes(clone, ["index-pack", "--strict", "--stdin", clone.path("joined.pack")], pack);
  expect(readFileSync(clone.path("joined.idx")).equals(index)).toBe(true);
  const listing = await clone.git("verify-pack", "-v", "joined.idx");
  const rows = [...listing.matchAll(/^([0-9a-f]+) (\w+)/gm)];
  expect(rows.map(([, id]) => id).sort()).toEqual([...objectsOf(repo).keys()]);
  expect(rows.map((row) => row[2]).filter((type, at, all) => type !== all[at - 1])).toEqual([
    "commit",
    "tag",
    "tree",
    "blob",
  ]);
  expect(listing).toContain("chain length = 2");
});

test("joins big segments on disk, keeps only what it is told to, and leaves one file", async () => {
  const stored = new Stored();
  const chunks = [0, 1, 2, 3].map((n) => blob(noise(n, 3_000_000)));
  await stored.addObjects(chunks.slice(0, 2));
  await stored.addObjects(chunks.slice(2));
  const keep = new Set(chunks.slice(1).map((chunk) => objectId("sha1", chunk)));
  const folder = scratch();
  const joined = await joinSegments(stored.source(), stored.segments, { folder, keep });
  expect(readdirSync(folder)).toEqual([basename(joined.pack)]);

  stored.segments = [];
  const segment = await stored.add(joined);
  expect(new Set(await stored.reader().idsIn(segment))).toEqual(keep);
  expect(await stored.reader().readMany([...keep])).toHaveLength(3);
});

test("does not take an index's word for an id", async () => {
  const stored = new Stored();
  await stored.addObjects([blob("true")]);
  const writer = new PackWriter("sha1", 1);
  const entry = writer.add(objectId("sha1", blob("true")), formatEntry(blob("false")));
  const liar = await stored.add({
    pack: Buffer.concat([writer.header, entry, writer.trailer()]),
    index: writer.index(),
  });
  const joining = joinSegments(stored.source(), stored.segments, { folder: scratch() });
  await expect(joining).rejects.toMatchObject({ code: "damaged", data: { segment: liar.id } });
});
