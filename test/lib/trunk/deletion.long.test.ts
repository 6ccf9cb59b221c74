import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import { age, clockOffBy, expectLevel, mirrored } from "../../support/mirrored.ts";

const url = "trunks://primary/app";

test("a restorable deletion hides the repo, keeps its name, and is undone whole", async () => {
  const { home, repo, primary, mirror, teammate } = await mirrored();
  const triggers = primary.triggers();
  const deleted = await home.json("repo", "delete", "app", "--restorable");
  expect(Date.parse(deleted.expires_at) - Date.parse(deleted.deleted_at)).toBe(14 * 86_400_000);
  expect((await home.json("repo", "list")).data).toEqual([]);
  expect((await home.json("repo", "list", "--deleted")).data).toEqual([deleted]);

  const commit = await repo.commit({ "b.txt": "2" });
  for (const command of [
    ["git", "push"],
    ["git", "push", "origin", "main~:main"],
    ["git", "ls-remote", "trunks://backup/app"],
    ["trunks", "repo", "create", "app"],
    ["trunks", "mount", "--repo", "app", "--path", home.path("mounted")],
  ]) {
    const { status, stderr } = await repo.try(...command);
    expect([status === 0, stderr]).toEqual([false, expect.stringContaining("trunks repo restore app")]);
  }

  await teammate().trunks("repo", "restore", "app");
  expect(primary.triggers()).toEqual(triggers);
  await repo.git("push");
  expect(await (await teammate().clone(url, "clone")).git("rev-parse", "HEAD")).toBe(commit);
  expectLevel(primary, mirror);
  expect((await home.try("trunks", "repo", "restore", "app")).stderr).toContain("is not deleted");
});

test("a deleted repo follows a promotion, and is restored on the new primary", async () => {
  const { home, repo, primary, mirror } = await mirrored();
  await home.trunks("repo", "delete", "app", "--restorable");
  await home.trunks("storage", "promote", "backup");
  expect((await home.json("repo", "list", "--deleted")).data).toMatchObject([{ name: "app" }]);
  await home.trunks("repo", "restore", "app");
  await repo.git("push", "trunks://backup/app", "main:side");
  expectLevel(mirror, primary);
});

test.each([
  ["repo", "prune"],
  ["check", "--repo", "app", "--clean"],
])("%s %s erases every copy only after the retention period, by the storage's clock", async (...command) => {
  const { home, repo, root, primary, mirror } = await mirrored();
  await home.with(clockOffBy(-30)).trunks("repo", "delete", "app", "--restorable");
  age(root, 13);
  await home.with(clockOffBy(30)).trunks(...command);
  expectLevel(primary, mirror);
  age(root, 2);
  await home.trunks(...command);
  expect([existsSync(primary.folder), existsSync(mirror.folder)]).toEqual([false, false]);
  await repo.git("push", "origin", "main");
  expectLevel(primary, mirror);
});

test("--yes erases at once, also a repo that could be restored", async () => {
  const { home, primary, mirror } = await mirrored();
  await home.trunks("repo", "delete", "app", "--restorable", "--yes");
  expect(existsSync(primary.folder)).toBe(true);
  await home.trunks("repo", "delete", "app", "--yes");
  expect([existsSync(primary.folder), existsSync(mirror.folder)]).toEqual([false, false]);
});
