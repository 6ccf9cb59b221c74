import { appendFileSync } from "node:fs";
import { expect, test } from "vitest";
import { openStorage } from "../../../lib/trunk/open.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import { workTreeAt } from "../../../lib/trunk/work-tree.ts";
import { findClone } from "../../../lib/workspace/clone/clone.ts";
import { createWorkTree } from "../../../lib/workspace/clone/init.ts";
import { WatchedClone } from "../../../lib/workspace/clone/watched.ts";
import { SavePacer } from "../../../lib/workspace/saves/pacer.ts";
import { WatchedOverlay } from "../../../lib/workspace/virtual/watched.ts";
import { scratch } from "../../support/machine.ts";
import { site } from "./fixtures.ts";
import { virtualMount } from "./virtual-mount.ts";

const MB = 1_000_000;

/** The seconds at which a file is saved by a watcher that looks at it once a second. */
function savesOf(size: number, seconds: number, versionAt: (second: number) => number) {
  let now = 0;
  const pacer = new SavePacer({ elapsed: () => now * 1000 });
  const saves: number[] = [];
  for (let saved = -1; now < seconds; now++) {
    const version = versionAt(now);
    if (version === saved || pacer.defers("log", { size, version: String(version) }, false)) continue;
    saves.push(now);
    saved = version;
  }
  return saves;
}

test("a big file that is being written is saved at first, once a minute, and when it is finished", () => {
  expect(savesOf(8 * MB, 60, (second) => Math.min(second, 20))).toEqual([0, 22]);
  expect(savesOf(8 * MB, 300, (second) => Math.min(second, 200))).toEqual([0, 60, 120, 180, 202]);
  expect(savesOf(8 * MB, 100, (second) => Math.floor(second / 5))).toEqual([0, 7, 14, 74]);
  expect(savesOf(MB, 20, (second) => second)).toEqual([0, 8, 16]);
  expect(savesOf(MB / 10, 4, (second) => second)).toEqual([0, 1, 2, 3]);
});

test("a snapshot leaves only the growing file for later, and an urgent one leaves nothing", async () => {
  const { url, seed } = site();
  const repo = await seed({ note: "1" });
  const trunk = new TrunkRepo(await openStorage(url), "app");
  const folder = await WatchedClone.open(await findClone(repo.path(".")), trunk, { name: "Dev", email: "" });
  const log = "a [big]*.log";
  const take = async (isUrgent = false) => {
    const { tree, isPartial, skipped } = await folder.snapshot({ isUrgent });
    const size = async (path: string) => Number(await repo.git("cat-file", "-s", `${tree}:${path}`));
    return { log: await size(log), note: await size("note"), isPartial, skipped };
  };
  appendFileSync(repo.path(log), Buffer.alloc(8 * MB));
  expect(await take()).toEqual({ log: 8 * MB, note: 1, isPartial: false, skipped: [] });
  for (const path of [log, "note"]) appendFileSync(repo.path(path), "x");
  expect(await take()).toEqual({ log: 8 * MB, note: 2, isPartial: true, skipped: [] });
  expect(await folder.hasChanged()).toBe(true);
  expect(await take(true)).toEqual({ log: 8 * MB + 1, note: 2, isPartial: false, skipped: [] });

  // The watcher now starts from the user's index, which has no version of the file to fall back on.
  appendFileSync(repo.path(log), "x");
  await repo.git("add", "note");
  expect(await take()).toMatchObject({ log: 8 * MB + 2, isPartial: false });
});

test("a virtual mount leaves a growing file for later too", async () => {
  const { url, seed } = site();
  await seed({ note: "1" });
  const { system } = await (await virtualMount(url)).start();
  const tree = await createWorkTree(workTreeAt(scratch(), "virtual"));
  const trunk = new TrunkRepo(await openStorage(url), "app");
  const clone = { ...tree, remote: { name: "origin", url } };
  const folder = await WatchedOverlay.open(system, clone, trunk, { name: "Dev", email: "" });
  await system.create("/log", 0o644, Buffer.alloc(8 * MB));
  const first = await folder.snapshot({ isUrgent: false });
  await system.write("/log", Buffer.from("x"), 8 * MB);
  expect(await folder.snapshot({ isUrgent: false })).toEqual({ ...first, isPartial: true });
  const last = await folder.snapshot({ isUrgent: true });
  expect(last.isPartial).toBe(false);
  expect(last.tree).not.toBe(first.tree);
});
