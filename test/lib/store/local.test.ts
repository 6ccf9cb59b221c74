import { mkdirSync, readdirSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { readText, writeText } from "../../../lib/store/operations.ts";
import { scratch } from "../../support/machine.ts";
import { keysOf, open } from "./contract.ts";

test("looking makes no folder, and deleting leaves none", async () => {
  const folder = scratch();
  const store = await open(`local://${folder}/a b/root`);
  await store.read("a/b");
  await store.list("a/");
  await store.delete("a/b");
  await (await store.watch?.("a/", () => {}))?.();
  expect(readdirSync(folder)).toEqual([]);
  await writeText(store, "a/b/c", "value");
  await store.delete("a/b/c");
  expect(readdirSync(join(folder, "a b", "root"))).toEqual([]);
});

test("what a killed writer left behind is neither key nor folder", async () => {
  const folder = scratch();
  mkdirSync(join(folder, "half"));
  writeFileSync(join(folder, "half", ".trunks-tmp-123"), "half a value");
  const store = await open(`local://${folder}`);
  expect(await keysOf(store)).toEqual([]);
  expect((await store.list("", { folders: true })).folders).toEqual([]);
});

test("a delete removes what a writer abandoned beside the key, and leaves a write that is under way", async () => {
  const folder = scratch();
  const store = await open(`local://${folder}`);
  for (const name of ["abandoned", "busy"]) {
    await writeText(store, `${name}/key`, "value");
    writeFileSync(join(folder, name, ".trunks-tmp-1"), "half a value");
  }
  const earlier = new Date(Date.now() - 2 * 3_600_000);
  utimesSync(join(folder, "abandoned", ".trunks-tmp-1"), earlier, earlier);
  for (const name of ["abandoned", "busy"]) await store.delete(`${name}/key`);
  expect(readdirSync(folder, { recursive: true })).toEqual(["busy", "busy/.trunks-tmp-1"]);
});

test("a root that is a file is an error, not an empty store", async () => {
  const file = join(scratch(), "file");
  writeFileSync(file, "");
  const store = await open(`local://${file}`);
  await expect(store.read("key")).rejects.toThrow("it is a file, not a folder");
  await expect(writeText(store, "a/key", "")).rejects.toThrow("it is a file, not a folder");
});

test("writers and deleters that share a folder do not trip each other", async () => {
  const url = `local://${scratch()}`;
  const churn = async (name: string) => {
    const store = await open(url);
    for (let round = 0; round < 40; round++) {
      await writeText(store, `a/b/${name}`, name);
      expect(await readText(store, `a/b/${name}`)).toBe(name);
      await store.delete(`a/b/${name}`);
    }
  };
  await Promise.all(["x", "y", "z"].map(churn));
});
