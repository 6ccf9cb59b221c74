import { cpSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { scratch } from "../../support/machine.ts";
import { localTrunk } from "../../support/trunk.ts";

/** A repo whose storage was backed up before `feature` and a second commit of `main` were pushed. */
async function pushedSinceBackup() {
  const trunk = await localTrunk();
  const { repo, root } = trunk;
  const backup = scratch();
  await repo.commit({ "a.txt": "1" });
  await repo.git("push", "--set-upstream", "origin", "main");
  cpSync(root, backup, { recursive: true });
  const feature = await repo.git("commit-tree", "-p", "HEAD", "-m", "feature", "HEAD^{tree}");
  const main = await repo.commit({ "a.txt": "2" });
  await repo.git("push", "origin", "main", `${feature}:refs/heads/feature`);
  const restore = () => {
    rmSync(root, { recursive: true });
    cpSync(backup, root, { recursive: true });
  };
  return { ...trunk, main, feature, restore };
}

test("after a restore nothing is pruned or cleaned, until the lost work has been pushed back", async () => {
  const { repo, stored, main, feature, restore } = await pushedSinceBackup();
  restore();
  for (const command of [
    ["git", "fetch", "--prune"],
    ["git", "fetch", "--prune", "--depth=1"],
    ["trunks", "pull"],
  ]) {
    const { status, stderr } = await repo.try(...command);
    expect(status).not.toBe(0);
    expect(stderr).toContain(`${feature} refs/heads/feature`);
    expect(stderr).toContain("trunks check --repair");
  }
  expect(await repo.git("rev-parse", "origin/main", "origin/feature")).toBe(`${main}\n${feature}`);
  expect((await repo.try("trunks", "check", "--clean")).status).toBe(1);
  expect(stored.transactions("hold")).toEqual([]);

  const { stderr } = await repo.try("git", "push", "origin", "main");
  expect(stderr).toContain(`${feature} refs/heads/feature`);
  expect(stderr).not.toContain(`${main} refs/heads/main`);
  await repo.git("push", "origin", "origin/feature:refs/heads/feature");
  expect(await repo.try("git", "fetch", "--prune")).toMatchObject({ status: 0, stderr: "" });
});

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
