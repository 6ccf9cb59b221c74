import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { backUp, expectLevel, mirrored } from "../../support/mirrored.ts";

const url = "trunks://primary/app";

test("a push to a restored primary first copies back what the mirror holds", async () => {
  const { repo, root, primary, mirror, teammate } = await mirrored();
  const restore = backUp(root);
  const lost = await repo.commit({ "b.txt": "2" });
  await repo.git("push");
  // The segments that the backup holds are gone from the mirror after this.
  await repo.trunks("check", "--clean", "--grace", "0");
  restore();

  const other = await teammate().clone(url, "other");
  await other.commit({ "c.txt": "3" });
  const { status, stderr } = await other.try("git", "push");
  expect([status, stderr]).toEqual([1, expect.stringMatching(/Mirror "backup" has repaired it.*fetch first/s)]);
  await other.git("pull", "--rebase");
  await other.git("push");
  expect(await other.git("rev-parse", "HEAD~")).toBe(lost);
  await other.trunks("check", "--clean", "--grace", "0");
  expectLevel(primary, mirror);
});

test("check merges a primary and a mirror that have diverged, and loses the work of neither", async () => {
  const { repo, root, primary, mirror, teammate } = await mirrored();
  const base = await repo.git("rev-parse", "HEAD");
  await repo.git("push", "origin", "main:quiet");
  const restore = backUp(root);
  const overwritten = await repo.commit({ "draft.txt": "draft" });
  await repo.git("push", "origin", "main:topic");
  await repo.git("reset", "--hard", base);
  const theirs = await repo.commit({ "b.txt": "on the mirror" });
  await repo.git("tag", "--annotate", "--message", "v1", "v1");
  await repo.git("push", "--force", "origin", "main", "main:quiet", "main:topic", "v1");
  await repo.trunks("branch", "protect", "quiet");
  restore();

  const other = await teammate().clone(url, "other");
  const ours = await other.commit({ "c.txt": "on the primary" });
  await other.git("push", `trunks+local://${root}/app`, "main");
  const { status, stderr } = await other.try("git", "push", "origin", "main:more");
  expect([status, stderr]).toEqual([1, expect.stringMatching(/has forked.*trunks check/)]);
  expect(stderr).not.toContain("remove");

  const forked = mirror.keys("journal").map((key) => [key, readFileSync(mirror.path(key))] as const);
  expect(await other.trunks("check")).toContain("the mirror's is now refs/heads/rescued/backup/main");
  // As if the check had died just after the primary's entry, with one of the mirror's entries deleted.
  const entries = primary.entries().length;
  rmSync(mirror.path("journal/000000"), { recursive: true });
  mkdirSync(mirror.path("journal/000000"));
  for (const [key, bytes] of forked.slice(0, -1)) writeFileSync(mirror.path(key), bytes);
  expect(await other.json("check")).toMatchObject({ ok: true });
  expect(primary.entries()).toHaveLength(entries);

  await other.trunks("check", "--clean", "--grace", "0");
  expectLevel(primary, mirror);
  const clone = await teammate().clone(url, "clone");
  const names = ["origin/main", "origin/rescued/backup/main", "origin/quiet", "origin/topic", "v1^{}"];
  expect((await clone.git("rev-parse", ...names)).split("\n")).toEqual([ours, theirs, theirs, theirs, theirs]);
  await clone.git("fetch", "origin", overwritten);
  await clone.git("fsck", "--strict");
  expect((await clone.try("git", "push", "origin", ":quiet")).stderr).toContain("protected");
});

test("a repo that is newer than the backup is reported, and check copies it back", async () => {
  const { repo, root, teammate } = await mirrored();
  const restore = backUp(root);
  await repo.git("push", "trunks://primary/newer", "main");
  restore();
  const other = teammate();
  expect((await other.try("trunks", "storage", "ping")).stderr).toContain("holds the only copy of 1 repo (newer)");
  expect(await other.trunks("check", "--repo", "newer")).toContain('from mirror "backup"');
  expect(await other.git("ls-remote", "trunks://primary/newer")).toContain(await repo.git("rev-parse", "HEAD"));
});

test("a teammate's new repo is mirrored, also where the mirror was added without a record", async () => {
  const { home, root, backup, teammate } = await mirrored();
  const isMirrored = (name: string) => existsSync(join(backup, `trunks/${name}.trunk`));
  const other = await teammate().clone(url, "other");
  await other.git("push", "trunks://primary/team/one", "main");
  await other.trunks("repo", "create", "empty");
  expect([isMirrored("team/one"), isMirrored("empty")]).toEqual([true, true]);

  for (const folder of [`${root}/trunks/.mirrors`, `${backup}/trunks/.mirror-of`]) rmSync(folder, { recursive: true });
  await other.git("push", "trunks://primary/two", "main");
  expect([isMirrored("two"), existsSync(`${root}/trunks/.mirrors/backup`)]).toEqual([true, true]);

  await other.trunks("storage", "remove", "backup");
  await home.trunks("check", "--repo", "app");
  await other.git("push", "trunks://primary/three", "main");
  expect(isMirrored("three")).toBe(false);
});

test("a recorded address is not written to unless it shows that it mirrors this storage", async () => {
  const { home, backup, teammate } = await mirrored();
  rmSync(join(backup, "trunks"), { recursive: true });
  const other = await teammate().clone(url, "other");
  expect((await other.try("git", "push", "trunks://primary/new", "main")).stderr).toContain("nothing in it shows");
  expect(await other.try("trunks", "storage", "sync")).toMatchObject({ status: 1 });
  expect(existsSync(join(backup, "trunks"))).toBe(false);

  await home.trunks("storage", "sync");
  await other.git("push", "trunks://primary/new", "main");
  expect(existsSync(join(backup, "trunks/new.trunk"))).toBe(true);
});

test("ping, doctor and check report a copy that is missing or dead", async () => {
  const { home, repo, root, backup, teammate } = await mirrored();
  const inline = await repo.try("git", "push", `trunks+local://${root}/lone`, "main");
  expect(inline.stderr).toContain('leaves mirrors behind ("backup")');
  const other = teammate();
  const doctor = async () => JSON.parse((await other.try("trunks", "doctor", "--json")).stdout).checks;
  const missing = expect.stringContaining("has no copy of 1 repo (lone)");
  expect(await other.try("trunks", "storage", "ping")).toMatchObject({ status: 1, stderr: missing });
  expect(await doctor()).toContainEqual(expect.objectContaining({ status: "failed", detail: missing }));
  expect(await other.json("check", "--repo", "lone")).toMatchObject({
    mirrors: ["backup"],
    problems: [{ mirror: "backup", repaired: true }],
  });
  expect((await home.json("storage", "ping")).mirrors).toMatchObject([{ error: null, missing_repos: [] }]);

  rmSync(backup, { recursive: true });
  for (const user of [home, other]) expect(await user.try("trunks", "storage", "ping")).toMatchObject({ status: 1 });
  expect(await doctor()).toContainEqual(expect.objectContaining({ name: "mirror backup", status: "failed" }));
  await home.trunks("storage", "ping", "primary");
});
