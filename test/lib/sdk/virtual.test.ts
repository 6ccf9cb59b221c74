import { appendFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { TrunksError } from "../../../lib/errors.ts";
import { SegmentCache } from "../../../lib/objects/cache.ts";
import { objectId } from "../../../lib/objects/object.ts";
import { MODE } from "../../../lib/objects/tree.ts";
import { Trunk } from "../../../lib/sdk/index.ts";
import { openStorage } from "../../../lib/trunk/open.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import { Contents } from "../../../lib/workspace/virtual/contents.ts";
import { FileSystem } from "../../../lib/workspace/virtual/file-system.ts";
import { Overlay } from "../../../lib/workspace/virtual/overlay.ts";
import { parseLog } from "../../../lib/workspace/virtual/overlay-log.ts";
import { noise } from "../../support/history.ts";
import { scratch } from "../../support/machine.ts";
import { blob, flipped, Stored } from "../objects/stored.ts";
import { site } from "./fixtures.ts";
import { contentsOf, virtualMount } from "./virtual-mount.ts";

test("changes and commits outlive a crash, and are pushed on top of what came meanwhile", async () => {
  const { url, seed } = site();
  const other = await seed({ ".gitignore": "build/\n", "src/a": "hello", "src/b": "b", "old/c": "c", same: "same" });
  const { folder, start } = await virtualMount(url);
  let { system, history } = await start();
  await system.write("/src/a", Buffer.from("J"), 0);
  await system.write("/same", Buffer.from("s"), 0);
  await system.move("/old", "/src/new");
  await system.chmod("/src/b", 0o755);
  await system.create("/:link", MODE.symlink, "src/a");
  await system.mkdir("/build");
  await system.create("/build/out", 0o644, "ignored");
  await system.mkdir("/empty");
  const expected = await contentsOf(system);
  expect(expected).toMatchObject({ "/src/a": "Jello", "/src/new/c": "c" });

  appendFileSync(join(folder, "overlay.log"), '{"type":"remove","pa');
  ({ system, history } = await start());
  expect(await contentsOf(system)).toEqual(expected);
  expect((await history.status()).dirty.map(({ change, path }) => `${change} ${path}`)).toEqual([
    "added :link",
    "deleted old/c",
    "modified src/a",
    "modified src/b",
    "added src/new/c",
  ]);
  const { sha, changed } = await history.checkpoint("virtual");
  expect([changed, await history.checkpoint("nothing")]).toMatchObject([true, { sha, changed: false }]);

  await other.commit({ "src/theirs": "t" });
  await other.git("push");
  ({ system, history } = await start());
  expect(await history.status()).toMatchObject({ ahead: 1, behind: 1, dirty: [] });
  await history.push();
  expect(readdirSync(join(folder, "objects"))).toEqual([]);
  for (const view of [system, (await start()).system]) {
    expect(await contentsOf(view)).toEqual({ ...expected, "/src/theirs": "t" });
  }
  await other.git("pull");
  await other.git("fsck", "--strict");
  expect((await other.git("ls-tree", "-r", "HEAD")).replace(/ blob \w+\t/g, " ")).toBe(
    "100644 .gitignore\n120000 :link\n100644 same\n100644 src/a\n100755 src/b\n100644 src/new/c\n100644 src/theirs",
  );
});

test("a file that is deleted while open serves its reader and writer, and leaves no trace", async () => {
  const { url, seed } = site();
  await seed({ a: "old", b: "" });
  const { folder, start } = await virtualMount(url);
  const { system, history } = await start();
  const hidden = "/.fuse_hidden0000000400000001";
  await system.move("/a", hidden);
  await system.write(hidden, Buffer.from("c"), 0);
  await history.checkpoint("delete a");
  await history.push();
  expect(`${await system.readAll(hidden)}`).toBe("cld");
  for (const view of [system, (await start()).system]) expect(await contentsOf(view)).toEqual({ "/b": "" });
  expect(readdirSync(join(folder, "contents"))).toEqual([]);
});

test("a size that was read from a damaged cache never cuts a file short", async () => {
  const stored = new Stored();
  const file = blob(noise(1, 100_015));
  const [id, { pack }] = [objectId("sha1", file), await stored.addObjects([file])];
  const cache = new SegmentCache(scratch(), 1_000_000);
  await cache.put(flipped((await stored.bytesOf(stored.segments[0])).subarray(0, pack.bytes), 12), pack.sha256);
  const contents = new Contents(stored.reader({ cache }));
  const read = () => contents.read({ mode: MODE.file, id }, Buffer.alloc(200_000), 0);
  await expect(read()).rejects.toMatchObject({ code: "damaged" });
  expect(await read()).toBe(100_015);
});

test("whatever was done, a restart shows the same files", async () => {
  const url = "memory://restarts";
  const seed = await Trunk.open({ backend: url, name: "app" });
  for (const path of ["a/a", "a/b/a", "b"]) await seed.write(path, path);
  await seed.commit({ message: "seed" });
  await seed.push();
  const path = fc.array(fc.constantFrom("/a", "/b"), { minLength: 1, maxLength: 3 }).map((names) => names.join(""));
  const step = fc.tuple(fc.constantFrom("create", "mkdir", "write", "remove", "move", "compact"), path, path);
  const folder = scratch();
  let runs = 0;
  const property = fc.asyncProperty(fc.array(step, { size: "medium", maxLength: 40 }), async (steps) => {
    const place = join(folder, `${runs++}`);
    const trunk = new TrunkRepo(await openStorage(url), "app");
    await trunk.refresh();
    const system = new FileSystem(await Overlay.open(trunk, place));
    for (const [action, at, to] of steps) {
      const actions = {
        create: () => system.create(at, 0o644, to),
        mkdir: () => system.mkdir(at),
        write: () => system.write(at, Buffer.from(to), 1),
        remove: () => system.remove(at),
        move: () => system.move(at, to),
        compact: () => system.overlay.compact(),
      };
      await actions[action]().catch((error) => expect(error.code).toMatch(/^E[A-Z]+$/));
    }
    const expected = await contentsOf(system);
    system.overlay.log.close();
    const restarted = new FileSystem(await Overlay.open(trunk, place));
    expect(await contentsOf(restarted)).toEqual(expected);
    restarted.overlay.log.close();
  });
  await fc.assert(property, { numRuns: 30 });
});

test("a damaged log is named, and cannot point outside the overlay", () => {
  const header = `${JSON.stringify({ version: 1, branch: "main", base: null, head: null, sent: null, origins: [] })}\n`;
  const outside = JSON.stringify({ type: "put", path: "a", mode: MODE.file, file: "../../key" });
  const line = fc.oneof(fc.string(), fc.json(), fc.constant(outside));
  fc.assert(
    fc.property(line, (damage) => void expect(() => parseLog(`${header}${damage}\n`, "log")).toThrow(TrunksError)),
  );
  expect(parseLog(header, "log").changes).toEqual([]);
});
