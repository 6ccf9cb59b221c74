import { rmSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { Trunk } from "../../../lib/sdk/trunk.ts";
import { pushedSinceBackup } from "../../support/damage.ts";

test("a repair pushes the work back without forcing, when the restored journal has grown past it", async () => {
  const { repo, user, url, main, feature, restore } = await pushedSinceBackup();
  restore();
  const other = await user().clone(url, "other");
  const theirs = await other.commit({ "b.txt": "theirs" });
  await other.git("push", "origin", "main");
  await other.git("push", "origin", "main:side");

  expect((await repo.json("check", "--repair", "--yes")).ok).toBe(true);
  await repo.git("fetch", "--prune");
  const names = ["origin/main", "origin/feature", `origin/rescued/main-${main.slice(0, 8)}`];
  expect((await repo.git("rev-parse", ...names)).split("\n")).toEqual([theirs, feature, main]);
});

test("a new clone is only warned, and the lost work can be given up", async () => {
  const { repo, home, url, restore } = await pushedSinceBackup();
  restore();
  expect(await home.try("git", "clone", url, "new")).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("went back"),
  });
  await repo.trunks("check", "--accept-rollback");
  await repo.git("fetch", "--prune");
  expect(await repo.git("branch", "--remotes", "--list", "*feature")).toBe("");
});

test("work whose entry is gone is pushed back from its segment, with no clone", async () => {
  const { home, url, stored, feature } = await pushedSinceBackup();
  rmSync(stored.path(stored.keys("journal").at(-1)));
  await home.trunks("check", "--repo", "app", "--repair", "--yes");
  expect(await home.git("ls-remote", url, "feature")).toContain(feature);
});

test("the SDK does not report a commit as stored, nor drop it in a pull, once a restore has lost it", async () => {
  const { root, main, restore } = await pushedSinceBackup();
  const trunk = await Trunk.open({ backend: `local://${root}`, name: "app" });
  onTestFinished(() => trunk.close());
  restore();
  const lost = { code: "damaged", message: expect.stringContaining(`${main} refs/heads/main`) };
  await expect(trunk.pull()).rejects.toMatchObject(lost);
  await expect(trunk.push()).rejects.toMatchObject(lost);
});
