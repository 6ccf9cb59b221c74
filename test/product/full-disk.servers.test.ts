import { execFileSync } from "node:child_process";
import { existsSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { noise } from "../support/history.ts";
import { machine, scratch } from "../support/machine.ts";
import { age } from "../support/mirrored.ts";

const PAGE = 4096;

/** Mounting needs root, as CI has. */
function smallDisk() {
  const folder = scratch();
  execFileSync("mount", ["-t", "tmpfs", "-o", "size=2m", "tmpfs", folder]);
  onTestFinished(() => void execFileSync("umount", [folder]));
  const ballast = join(folder, "ballast");
  const leave = (pages: number) => {
    rmSync(ballast, { force: true });
    const { bavail, bsize } = statfsSync(folder);
    writeFileSync(ballast, Buffer.alloc(Math.max(bavail * bsize - pages * PAGE, 0)));
  };
  return { folder, leave };
}

test("a full disk fails a push or a cleaning by name, at whichever write, and the trunk checks clean", async () => {
  const { folder, leave } = smallDisk();
  const repo = await machine({ TRUNKS_STORAGE_PRIMARY_URL: `local://${folder}` }).init("app", "trunks://primary/app");
  const first = await repo.commit({ "a.bin": noise(1, 100_000) });
  await repo.git("push", "origin", "main");
  const second = await repo.commit({ "b.txt": "small" });

  // With no page the segment does not fit, and with one the entry does not.
  const push = ["git", "push", "origin", "main"];
  const clean = ["trunks", "check", "--clean", "--grace", "0"];
  for (const [pages, command] of [
    [0, push],
    [1, push],
    [0, clean],
    [5, clean],
  ]) {
    leave(pages);
    const { status, stderr } = await repo.try(...command);
    expect([status, stderr]).toEqual([1, expect.stringMatching(/disk is full|no space/i)]);
    expect(await repo.json("check")).toMatchObject({ ok: true, problems: [] });
    expect(await repo.git("ls-remote", "origin", "main")).toContain(first);
  }

  leave(200);
  await repo.run(...push);
  await repo.run(...clean);
  expect(await repo.git("ls-remote", "origin", "main")).toContain(second);
});

test("a full cache costs nothing", async () => {
  const { folder, leave } = smallDisk();
  leave(0);
  const home = machine({ TRUNKS_STORAGE_PRIMARY_URL: `local://${scratch()}`, XDG_CACHE_HOME: folder });
  const repo = await home.init("app", "trunks://primary/app");
  const commit = await repo.commit({ "a.bin": noise(1, 100_000) });
  await repo.git("push", "origin", "main");
  expect(await (await home.clone("trunks://primary/app", "clone")).git("rev-parse", "HEAD")).toBe(commit);
});

/** A repo on a small disk, most of which is taken by a branch that has been deleted. */
async function fullOfGarbage() {
  const disk = smallDisk();
  const home = machine({ TRUNKS_STORAGE_PRIMARY_URL: `local://${disk.folder}` });
  const repo = await home.init("app", "trunks://primary/app");
  const kept = await repo.commit({ "kept.bin": noise(1, 300_000) });
  await repo.git("push", "origin", "main");
  const junk = await repo.commit({ "junk.bin": noise(2, 1_000_000) });
  await repo.git("push", "origin", "main:junk");
  await repo.git("push", "origin", ":junk");
  const freeBytes = () => statfsSync(disk.folder).bavail * PAGE;
  return { ...disk, home, repo, kept, junk, freeBytes };
}

test.each(["the reserve", "the snapshot"])("a cleaning frees a disk with no byte left, using %s", async (room) => {
  const { folder, leave, home, repo, kept, junk, freeBytes } = await fullOfGarbage();
  if (room === "the snapshot") {
    for (const name of "abcde") await repo.git("push", "origin", `${kept}:refs/heads/${name}`);
    rmSync(join(folder, "trunks/.reserve"));
  } else {
    // Within the retention period nothing may go, however full the disk.
    leave(0);
    expect((await repo.try("trunks", "check", "--clean")).stderr).toContain("no room to repack");
    await (await home.init("other")).git("fetch", "trunks://primary/app", junk);
  }
  const clean = ["check", "--clean", "--retention-days", "0"];
  if (room === "the snapshot") leave(0);
  await repo.trunks(...clean);
  expect(freeBytes()).toBeGreaterThan(850_000);
  expect(await repo.json("check")).toMatchObject({ ok: true, problems: [] });
  expect(await (await home.clone("trunks://primary/app", "clone")).git("rev-parse", "HEAD")).toBe(kept);
});

test("a repo is erased from a full disk that has no reserve, whether that is the primary or a mirror", async () => {
  const { folder, leave, home, repo, freeBytes } = await fullOfGarbage();
  rmSync(join(folder, "trunks/.reserve"));
  leave(0);
  await home.trunks("repo", "delete", "app", "--yes");
  expect(freeBytes()).toBeGreaterThan(1_200_000);

  const mirroring = repo.with({
    TRUNKS_STORAGE_PRIMARY_URL: `local://${scratch()}`,
    TRUNKS_STORAGE_SMALL_URL: `local://${folder}`,
    TRUNKS_STORAGE_SMALL_MIRROR_OF: "primary",
  });
  leave(400);
  await mirroring.git("push", "origin", "main");
  leave(0);
  await mirroring.trunks("repo", "delete", "app", "--yes");
  expect(freeBytes()).toBeGreaterThan(1_200_000);
  expect((await mirroring.json("repo", "list")).data).toEqual([]);
});

test("a cleaning frees what a killed push left, and pruning CI works on a full disk", async () => {
  const { folder, leave } = smallDisk();
  const repo = await machine({ TRUNKS_STORAGE_PRIMARY_URL: `local://${folder}` }).init("app", "trunks://primary/app");
  await repo.commit({ "a.bin": noise(1, 300_000) });
  await repo.git("push", "origin", "main");
  const upload = join(folder, "trunks/app.trunk/segments/.trunks-tmp-killed");
  writeFileSync(upload, noise(2, 1_000_000));
  age(folder, 1);
  leave(0);
  await repo.trunks("check", "--clean");
  expect(existsSync(upload)).toBe(false);
  leave(0);
  expect(await repo.json("actions", "prune")).toMatchObject({ object: "prune" });
});
