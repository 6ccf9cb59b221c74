import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { TrunksError } from "../../../lib/errors.ts";
import { formatCommit, parseCommit } from "../../../lib/objects/commit.ts";
import { applyDelta } from "../../../lib/objects/delta.ts";
import { objectId } from "../../../lib/objects/object.ts";
import {
  formatDeltaHeader,
  formatEntry,
  formatEntryHeader,
  inflateEntry,
  parseEntryHeader,
} from "../../../lib/objects/pack-entry.ts";
import { formatIndex, PackIndex } from "../../../lib/objects/pack-index.ts";
import { packObjects } from "../../../lib/objects/pack-writer.ts";
import { formatTag, parseTag } from "../../../lib/objects/tag.ts";
import { formatTree, MODE, parseNewEntries, parseTree } from "../../../lib/objects/tree.ts";
import { noise } from "../../support/history.ts";
import { blob, emptyRepo, flipped, gitBytes, grownRepo, objectsOf } from "./stored.ts";

const bytes = (maxLength = 200) => fc.uint8Array({ maxLength, size: "max" }).map((array) => Buffer.from(array));
const anyId = fc.uint8Array({ minLength: 20, maxLength: 20 }).map((array) => Buffer.from(array).toString("hex"));
const ID = "ab".repeat(20);

/** The input with one byte changed, or cut short, or else noise. */
const spoiled = (good: Buffer) =>
  fc.oneof(
    fc.tuple(fc.nat(good.length), fc.integer({ min: 1, max: 255 })).map(([at, mask]) => flipped(good, at, mask)),
    fc.nat(good.length).map((length) => good.subarray(0, length)),
    bytes(),
  );

function readsOrSaysDamaged(good: Buffer, read: (input: Buffer) => unknown) {
  read(good);
  let refused = 0;
  const property = fc.property(spoiled(good), (input) => {
    try {
      read(input);
    } catch (error) {
      if (!(error instanceof TrunksError) || error.code !== "damaged") throw error;
      refused++;
    }
  });
  fc.assert(property, { numRuns: 600 });
  expect(refused).toBeGreaterThan(0);
}

describe.each(["sha1", "sha256"] as const)("%s", (format) => {
  test("objects that Git wrote are parsed and written back the same, and packed as Git would index them", async () => {
    const objects = objectsOf(await grownRepo(format, { commits: 20 }));
    const rewrite = {
      commit: (body) => formatCommit(parseCommit(body)),
      tree: (body) => formatTree(parseTree(body, format).reverse()),
      tag: (body) => formatTag(parseTag(body)),
      blob: (body) => body,
    };
    for (const [id, { type, body }] of objects) expect(objectId(format, { type, body: rewrite[type](body) })).toBe(id);

    const extra = [blob(""), blob(""), blob(noise(1, 100_000))];
    const { pack, index } = packObjects(format, [...objects.values(), ...extra]);
    const repo = await emptyRepo(format);
    gitBytes(repo, ["index-pack", "--strict", "--stdin", repo.path("ours.pack")], pack);
    expect(index.equals(readFileSync(repo.path("ours.idx")))).toBe(true);
  });
});

describe("trees", () => {
  test("sort as Git's do, and keep names that are not UTF-8", async () => {
    const names = [
      "a",
      "a.b",
      "a0",
      "a-",
      "\xff\xfe",
      "caf\xe9",
      "\xc3\xa9",
      "\xef\xbf\xbd",
      "\xf0\x9f\x92\x80",
      "\xef\xac\x81",
    ];
    const listing = names.map((name) => `${name === "a" ? "40000 tree" : "100644 blob"} ${ID}\t${name}\0`).join("");
    const repo = await emptyRepo();
    const id = gitBytes(repo, ["mktree", "-z", "--missing"], Buffer.from(listing, "latin1")).toString().trim();
    const body = gitBytes(repo, ["cat-file", "tree", id]);
    const entries = parseTree(body, "sha1");
    expect(entries.map(({ name }) => name)).toEqual(expect.arrayContaining(["é", "💀", "\ufffd", "caf\udce9"]));
    expect(formatTree(entries.reverse())).toEqual(body);
  });

  test.each([[[""]], [["a/b"]], [["a\0"]], [["a", "a"]]])("cannot hold %j", (names) => {
    expect(() => formatTree(names.map((name) => ({ mode: MODE.file, name, id: ID })))).toThrow(/cannot hold/);
  });

  test("leave out as known only what the other tree holds too", () => {
    const entry = fc.record({
      mode: fc.constantFrom(MODE.file, MODE.tree),
      name: fc.stringMatching(/^[ab.0 ]{1,3}$/),
      id: fc.constantFrom(ID, "00".repeat(20)),
    });
    const tree = fc.uniqueArray(entry, { selector: ({ name }) => name, maxLength: 30, size: "max" });
    const property = fc.property(tree, tree, (entries, known) => {
      const fresh = parseNewEntries(formatTree(entries), formatTree(known), "sha1");
      expect([...fresh, ...known]).toEqual(expect.arrayContaining(entries));
      expect(entries).toEqual(expect.arrayContaining(fresh));
      expect(parseNewEntries(formatTree(entries), formatTree(entries), "sha1")).toEqual([]);
    });
    fc.assert(property);
  });
});

describe("commits", () => {
  const who = { name: "A", email: "a@example.com", time: 5, zone: "-0230" };

  test("are read past a signature, in their own encoding, with a broken author", () => {
    const headers = `tree ${ID}\nparent ${ID}\nauthor nobody\ncommitter Ren\xe9 <r@example.com> 7 +0100\nencoding ISO-8859-1\n`;
    const body = Buffer.from(`${headers}gpgsig begin\n parent ${"cd".repeat(20)}\n \n end\n\ncaf\xe9\n`, "latin1");
    expect(parseCommit(body)).toEqual({
      tree: ID,
      parents: [ID],
      author: { name: "nobody", email: "", time: 0, zone: "+0000" },
      committer: { name: "René", email: "r@example.com", time: 7, zone: "+0100" },
      message: "café\n",
    });
  });

  test("are read as Git does with ids in capitals, and an encoding that they cannot be in", () => {
    const body = Buffer.from(`tree ${ID.toUpperCase()}\nencoding UTF-16\n\ntext\n`);
    expect(parseCommit(body)).toMatchObject({ tree: ID, message: "text\n" });
  });

  test.each([{ name: "A\nparent x" }, { email: "a>b" }, { time: 1.5 }, { zone: "UTC" }])(
    "refuse the author %j",
    (bad) => {
      const commit = { tree: ID, parents: [], author: { ...who, ...bad }, committer: who, message: "m\n" };
      expect(() => formatCommit(commit)).toThrow(expect.objectContaining({ code: "invalid" }));
    },
  );
});

test("an entry's header gives back the size and base that it was made from", () => {
  const property = fc.property(fc.nat(2 ** 28), fc.integer({ min: 1, max: 2 ** 40 }), (size, distance) => {
    const [whole, delta] = [formatEntryHeader("tag", size), formatDeltaHeader(size, distance)];
    expect(parseEntryHeader(whole, 12, "sha1")).toEqual({ type: "tag", size, length: whole.length });
    expect(parseEntryHeader(delta, distance + 12, "sha1")).toEqual({
      type: "delta",
      size,
      base: 12,
      length: delta.length,
    });
  });
  fc.assert(property);
});

test("an index finds what it was made from, past 4 GiB too, and Git reads it alike", async () => {
  const row = fc.record({ id: anyId, offset: fc.integer({ min: 12, max: 2 ** 33 }), crc: fc.nat() });
  const rows = fc.uniqueArray(row, { comparator: (a, b) => a.id === b.id || a.offset === b.offset });
  const property = fc.property(rows, (given) => {
    const index = new PackIndex(formatIndex("sha1", given, Buffer.alloc(20)), "sha1");
    expect([...index.rows()]).toEqual(given.toSorted((a, b) => a.offset - b.offset));
    for (const { id, offset } of given) expect(index.offsetOf(Buffer.from(id, "hex"))).toBe(offset);
    expect(index.offsetOf(Buffer.from(ID, "hex"))).toBeUndefined();
  });
  fc.assert(property);
  const wide = formatIndex("sha1", [{ id: ID, offset: 2 ** 33, crc: 1 }], Buffer.alloc(20));
  expect(gitBytes(await emptyRepo(), ["show-index"], wide).toString()).toBe(`${2 ** 33} ${ID} (00000001)\n`);
});

describe("deltas", () => {
  const base = noise(1, 70_000);
  const size = (n: number): number[] => (n < 128 ? [n] : [0x80 | (n & 0x7f), ...size(n >> 7)]);

  test("copy and insert as told", () => {
    const copy = fc
      .tuple(fc.nat(4000), fc.oneof(fc.integer({ min: 1, max: 300 }), fc.constant(0x10000)))
      .map(([at, length]) => ({
        code: [0xb3, at & 255, at >> 8, length & 255, (length >> 8) & 255],
        gives: base.subarray(at, at + length),
      }));
    const insert = bytes(126).map((text) => ({
      code: [text.length + 1, 7, ...text],
      gives: Buffer.from([7, ...text]),
    }));
    const property = fc.property(fc.array(fc.oneof(copy, insert)), (steps) => {
      const result = Buffer.concat(steps.map(({ gives }) => gives));
      const delta = Buffer.from([...size(base.length), ...size(result.length), ...steps.flatMap(({ code }) => code)]);
      expect(applyDelta(base, delta).equals(result)).toBe(true);
    });
    fc.assert(property);
  });

  test("that are spoiled say so", () => {
    const delta = Buffer.from([...size(base.length), ...size(303), 0xb3, 1, 1, 44, 1, 3, 97, 98, 99]);
    readsOrSaysDamaged(delta, (input) => applyDelta(base, input));
    expect(() => applyDelta(base, Buffer.from([...size(base.length), ...size(2 ** 30), 1, 0]))).toThrow(/impossible/);
  });
});

describe("spoiled input is read or called damaged, and nothing else", () => {
  const who = { name: "A", email: "a@example.com", time: 5, zone: "+0000" };
  const tree = formatTree(["a", "b", "c"].map((name) => ({ mode: MODE.file, name, id: ID })));

  test("commit", () =>
    readsOrSaysDamaged(
      formatCommit({ tree: ID, parents: [ID], author: who, committer: who, message: "m" }),
      parseCommit,
    ));
  test("tag", () => readsOrSaysDamaged(formatTag({ object: ID, type: "commit", name: "v", message: "m" }), parseTag));
  test("tree", () =>
    readsOrSaysDamaged(tree, (input) => [parseTree(input, "sha1"), parseNewEntries(input, tree, "sha1")]));
  test("entry", () =>
    readsOrSaysDamaged(formatEntry(blob("text ".repeat(50))), (input) =>
      inflateEntry(input, parseEntryHeader(input, 500, "sha1")),
    ));
  test("index", () =>
    readsOrSaysDamaged(packObjects("sha1", [..."abcdefghijklmnopqrstuvwxyz"].map(blob)).index, (input) => {
      const index = new PackIndex(input, "sha1");
      for (const { id } of index.rows()) index.offsetOf(Buffer.from(id, "hex"));
    }));

  test("an entry never inflates past the size that it states", () => {
    const entry = formatEntry(blob(Buffer.alloc(1_000_000)));
    expect(() => inflateEntry(entry, { ...parseEntryHeader(entry, 12, "sha1"), size: 10 })).toThrow(/does not inflate/);
  });
});
