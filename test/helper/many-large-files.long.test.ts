import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { noise } from "../support/history.ts";
import { scratch } from "../support/machine.ts";
import { pushManyLargeFiles } from "../support/many-large-files.ts";
import { localTrunk } from "../support/trunk.ts";

test("a clone of many large files gets few packs", async () => {
  const { root, url, home } = await localTrunk();
  await pushManyLargeFiles(`local://${root}`, 260, scratch());
  await home.git("clone", "--quiet", url, "copy");
  expect(readdirSync(home.path("copy/.git/objects/pack")).filter((name) => name.endsWith(".pack"))).toHaveLength(3);
  expect(await home.git("-C", "copy", "fsck")).toBe("");
  expect(readFileSync(home.path("copy/file-259")).equals(noise(259, 20_000))).toBe(true);
});
