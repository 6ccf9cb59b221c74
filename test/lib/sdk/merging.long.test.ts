import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Trunk, type TrunkOptions } from "../../../lib/sdk/index.ts";
import type { FileSystem } from "../../../lib/workspace/virtual/file-system.ts";
import type { Shell } from "../../support/machine.ts";
import { site } from "./fixtures.ts";
import { contentsOf, virtualMount } from "./virtual-mount.ts";

const lines = (words: string) => `${words.replaceAll(" ", "\n")}\n`;

async function open(backend: string, options: Partial<TrunkOptions> = {}) {
  const trunk = await Trunk.open({ backend, name: "app", ...options });
  onTestFinished(() => trunk.close());
  return trunk;
}

async function overwrite(system: FileSystem, path: string, content: string) {
  await system.truncate(path, 0);
  await system.write(path, Buffer.from(content), 0);
}

/** Replaces the one commit of main by one without the file `secret`. */
async function rewrite(clone: Shell, files: Record<string, string> = {}) {
  clone.write(files);
  await clone.run("sh", "-ec", "rm -f secret; git add -A; git commit -q --amend -m clean; git push -qf");
}

async function collect(clone: Shell) {
  await clone.trunks("check", "--clean", "--retention-days", "0", "--grace", "0");
}

/** All that any branch of the storage has ever held. */
async function wholeHistory(clone: Shell) {
  await clone.git("fetch", "--prune");
  return clone.git("log", "--patch", "--remotes");
}

test.each([
  ["ours", "ours B c D e F"],
  ["theirs", "theirs B c D e F"],
] as const)("a pull that keeps %s decides only the lines that conflict", async (keep, expected) => {
  const url = `memory://keep-${keep}`;
  const write = async (trunk: Trunk, words: string) => {
    await trunk.write("file", lines(words.replaceAll(" ", " - ")));
    await trunk.commit({ message: words });
  };
  const other = await open(url);
  await write(other, "a b c d e f");
  await other.push();
  const trunk = await open(url);
  await write(other, "theirs b c D e f");
  await other.push();
  await write(trunk, "ours B c d e f");
  await trunk.write("file", lines("ours B c d e F".replaceAll(" ", " - ")));

  await expect(trunk.pull()).rejects.toMatchObject({ code: "conflict", data: { paths: ["file"] } });
  await trunk.pull({ keep });
  await trunk.commit({ message: "rest" });
  await trunk.push();
  await other.pull();
  expect(await other.read("file", "utf8")).toBe(lines(expected.replaceAll(" ", " - ")));
});

test("a virtual mount merges commits, edits and moves in a pull, and leaves other files alone", async () => {
  const { url, seed } = site();
  const text = (name: string, first = "1", last = "3") => lines(`${first} ${name} ${name} ${name} ${last}`);
  const other = await seed({ a: text("a"), b: text("b"), c: text("c"), "d/same": "" });
  const { start } = await virtualMount(url);
  const { system, history } = await start();
  await overwrite(system, "/a", text("a", "ours"));
  await history.checkpoint("a");
  await overwrite(system, "/b", text("b", "ours"));
  await system.move("/c", "/d/moved");
  await system.mkdir("/empty");
  await system.touch("/d/same", 5000);
  await other.commit(Object.fromEntries(["a", "b", "c"].map((name) => [name, text(name, "1", "theirs")])));
  await other.git("push");

  await expect(history.push()).rejects.toMatchObject({ code: "conflict", message: /Pull to merge/ });
  await history.pull();
  expect((await system.stat("/d/same")).time).toBe(5000);
  await history.push();
  expect(await contentsOf((await start()).system)).toEqual({
    "/a": text("a", "ours", "theirs"),
    "/b": text("b", "ours", "theirs"),
    "/d/": "",
    "/d/moved": text("c", "1", "theirs"),
    "/d/same": "",
    "/empty/": "",
  });
});

test("after a rewrite, no push brings back what was removed, on the same branch or a new one", async () => {
  const { url, seed } = site();
  const other = await seed({ secret: "hunter2", config: lines("hunter2 a b c") });
  const [same, fresh, idle] = [
    await open(url),
    await open(url, { branch: "new" }),
    await open(url, { branch: "idle" }),
  ];
  await same.write("config", lines("hunter2 a b mine"));
  await fresh.write("other", "mine");
  for (const trunk of [same, fresh]) await trunk.commit({ message: "work" });
  const removed = await other.git("rev-parse", "HEAD");
  await rewrite(other, { config: lines("a b c") });

  await same.pull({ keep: "ours" });
  for (const trunk of [same, fresh, idle]) await trunk.push();
  expect(await wholeHistory(other)).not.toContain("hunter2");
  expect(await other.git("show", "origin/main:config", "origin/new:other")).toBe("a\nb\nmine\nmine");
  // Starting from a removed commit on purpose is how it is rescued.
  expect(await (await open(url, { branch: "rescue", from: removed })).push()).toMatchObject({ sha: removed });
});

/** A closed mount with a commit and other changes, whose base was then rewritten and collected. */
async function mountWithoutBase(rewritten: Record<string, string>) {
  const { url, seed } = site();
  const files = { "src/a": lines("hunter2 1 2 3"), "src/b": lines("1 2 3"), old: "old", "docs/x": "x", gone: "gone" };
  const other = await seed({ ...files, secret: "hunter2" });
  const mount = await virtualMount(url);
  const { system, history } = await mount.start();
  await overwrite(system, "/src/a", lines("hunter2 1 2 mine"));
  await system.create("/src/committed", 0o644, "committed");
  await history.checkpoint("work");
  await overwrite(system, "/src/b", lines("1 2 mine"));
  await system.create("/docs/draft", 0o644, "draft");
  await system.move("/old", "/new");
  await system.remove("/gone");
  await system.overlay.close();
  await rewrite(other, { "docs/y": "y", ...rewritten });
  await collect(other);
  return { ...mount, other };
}

const UNCONTESTED = {
  "/src/": "",
  "/src/committed": "committed",
  "/docs/": "",
  "/docs/x": "x",
  "/docs/y": "y",
  "/docs/draft": "draft",
  "/new": "old",
};

test("a virtual mount whose base was collected opens with its work merged into the new history", async () => {
  const { start, other } = await mountWithoutBase({ "src/a": lines("1 2 3"), "src/b": lines("theirs 2 3") });
  const { system, history } = await start();
  const merged = { "/src/a": lines("1 2 mine"), "/src/b": lines("theirs 2 mine") };
  expect(await contentsOf(system)).toEqual({ ...UNCONTESTED, ...merged });
  expect(await history.status()).toMatchObject({ ahead: 1, behind: 0 });
  await history.checkpoint("rest");
  await history.push();
  expect(await wholeHistory(other)).not.toContain("hunter2");
  await other.trunks("check");
});

test("if that merge conflicts, the mount shows its own lines and pushes nothing until a side is chosen", async () => {
  const { start } = await mountWithoutBase({ "src/a": lines("1 2 3"), "src/b": lines("1 2 theirs") });
  await start();
  const { system, history } = await start();
  expect(`${await system.readAll("/src/b")}`).toBe(lines("1 2 mine"));
  for (const refused of [() => history.push(), () => history.pull()]) {
    await expect(refused()).rejects.toMatchObject({ code: "conflict", data: { paths: ["src/b"] } });
  }
  await history.pull({ keep: "ours" });
  expect(await history.push()).toMatchObject({ changed: true });
  expect(`${await system.readAll("/src/b")}`).toBe(lines("1 2 mine"));
});

test("an overlay with no copy of its base, as the first release wrote it, opens with all that was written", async () => {
  const { start, folder, other } = await mountWithoutBase({ "src/a": lines("1 2 3") });
  rmSync(join(folder, "base"), { recursive: true });
  const log = join(folder, "overlay.log");
  writeFileSync(log, readFileSync(log, "utf8").replace(/,"seen":\{.*?\}/, ""));
  const { system, history } = await start();
  const written = { "/src/a": lines("hunter2 1 2 mine"), "/src/b": lines("1 2 mine") };
  expect(await contentsOf(system)).toEqual({ ...UNCONTESTED, ...written });

  await expect(history.push()).rejects.toMatchObject({ data: { paths: ["gone", "old", "src/a", "src/b"] } });
  await history.pull({ keep: "theirs" });
  await history.checkpoint("rest");
  await history.push();
  expect(await wholeHistory(other)).not.toContain("hunter2");
  expect(await other.git("show", "origin/main:src/committed", "origin/main:docs/draft")).toBe("committeddraft");
});
