import { expect, onTestFinished, test } from "vitest";
import { BloblessPack } from "../../../lib/objects/blobless-pack.ts";
import { collect } from "../../../lib/store/body.ts";
import { scratch } from "../../support/machine.ts";
import { emptyRepo, flipped, gitBytes, objectsOf, storedHistory } from "./stored.ts";

test.each(["sha1", "sha256"] as const)("holds all of some segments but blobs, each once (%s)", async (format) => {
  const { repo, stored } = await storedHistory(format);
  // Pieces that end in the middle of entries.
  const read = async (key, options) => {
    const bytes = await collect(await stored.plain.read(key, options));
    return ReadableStream.from(
      Array.from({ length: bytes.length / 97 + 1 }, (_, n) => bytes.subarray(97 * n, 97 * n + 97)),
    );
  };
  const pack = await BloblessPack.create(stored.source({ store: { ...stored.plain, read } }), scratch());
  onTestFinished(() => pack.close());
  for (const segment of stored.segments) await pack.addSegment(segment);

  const [clone, bytes] = [await emptyRepo(format), await collect(pack.pieces())];
  gitBytes(clone, ["index-pack", "--stdin"], bytes);
  const expected = [...objectsOf(repo)].flatMap(([id, { type }]) => (type === "blob" ? [] : id));
  expect([...objectsOf(clone).keys()]).toEqual(expected);
  expect(bytes.readUInt32BE(8)).toBe(expected.length);

  const [first] = stored.segments;
  await stored.replace(first, flipped(await stored.bytesOf(first), 12, 0x20));
  await expect(pack.addSegment(first)).rejects.toMatchObject({ code: "damaged" });
});
