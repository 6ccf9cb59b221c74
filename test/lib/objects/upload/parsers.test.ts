import fc from "fast-check";
import { expect, test } from "vitest";
import { NO_FILTER, parseFilter } from "../../../../lib/objects/upload/filter.ts";
import {
  BAND,
  DELIMITER,
  FLUSH,
  formatBand,
  formatLines,
  type Packet,
  readPackets,
} from "../../../../lib/objects/upload/pkt-line.ts";
import { noise } from "../../../support/history.ts";

async function packetsOf(bytes: Buffer, step = bytes.length) {
  const pieces = async function* () {
    for (let at = 0; at < bytes.length; at += step) yield bytes.subarray(at, at + step);
  };
  const packets: Packet[] = [];
  for await (const packet of readPackets(pieces())) packets.push(packet);
  return packets;
}

test("packets come out as they went in, however the bytes arrive", async () => {
  const property = fc.asyncProperty(
    fc.array(fc.string({ unit: "grapheme" })),
    fc.integer({ min: 1, max: 40 }),
    async (lines, step) => {
      const packets = await packetsOf(Buffer.concat([DELIMITER, formatLines(lines), FLUSH]), step);
      expect(packets).toEqual(["delimiter", ...lines.map((line) => Buffer.from(`${line}\n`)), "flush"]);
    },
  );
  await fc.assert(property);
});

test("a band is split at the largest packet, and a longer line is refused", async () => {
  const data = noise(1, 140_000);
  const packets = (await packetsOf(formatBand(BAND.pack, data))) as Buffer[];
  expect(packets.map(({ length }) => length)).toEqual([65516, 65516, 8971]);
  expect(Buffer.concat(packets.map((packet) => packet.subarray(1))).equals(data)).toBe(true);
  expect(() => formatLines(["x".repeat(65516)])).toThrow(/too long/);
});

test("other input is read as packets or called invalid", async () => {
  for (const text of ["0003", "fff1", "00x5a", "-001", "0009ab", "00"]) {
    await expect(packetsOf(Buffer.from(text))).rejects.toMatchObject({ code: "invalid" });
  }
  const property = fc.asyncProperty(fc.stringMatching(/^(000[0-9a-f]|[0-9a-fx\n])*$/), async (text) => {
    await packetsOf(Buffer.from(text), 3).catch((error) => expect(error).toMatchObject({ code: "invalid" }));
  });
  await fc.assert(property, { numRuns: 500 });
});

test.each([
  ["blob:none", { blobLimit: 0 }],
  ["blob:limit=2M", { blobLimit: 2 * 1024 * 1024 }],
  ["tree:3", { depth: 3 }],
  ["object:type=tag", { types: ["tag"] }],
  ["combine:tree:3+combine%3Atree%253A1%2Bblob%253Anone", { depth: 1, blobLimit: 0 }],
])("reads the filter %s", (spec, expected) => {
  expect(parseFilter(spec)).toEqual({ ...NO_FILTER, ...expected });
});

test("any other filter has limits that are numbers, or is called unsupported", () => {
  expect(() => parseFilter(`${"combine:".repeat(5000)}blob:none`)).toThrow(/not supported/);
  const word = fc.constantFrom(
    "combine:",
    "blob:",
    "limit=",
    "none",
    "tree:",
    "object:type=",
    "+",
    "%",
    "%2B",
    "1",
    "k",
    "-",
  );
  const property = fc.property(fc.array(word, { maxLength: 6 }), (words) => {
    let limits = [0];
    try {
      const { depth, blobLimit } = parseFilter(words.join(""));
      limits = [depth, blobLimit];
    } catch (error) {
      expect(error).toMatchObject({ code: "unsupported" });
    }
    expect(Math.min(...limits)).toBeGreaterThanOrEqual(0);
  });
  fc.assert(property, { numRuns: 1000 });
});
