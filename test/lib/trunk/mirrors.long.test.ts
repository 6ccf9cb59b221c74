import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { backends, shared } from "../../support/backends.ts";
import { machine } from "../../support/machine.ts";
import { expectLevel, mirrored } from "../../support/mirrored.ts";
import { startProxy } from "../../support/proxy.ts";
import { localTrunk, StoredTrunk } from "../../support/trunk.ts";

const s3 = shared(backends.s3);
const url = "trunks://primary/app";

test("a mirror is filled, follows pushes from a machine that knows only the primary, and takes none of its own", async () => {
  const { repo, root, backup, primary, mirror } = await mirrored();
  expectLevel(primary, mirror);
  const fresh = await machine({ TRUNKS_STORAGE_MAIN_URL: `local://${root}` }).clone("trunks://main/app", "app");
  const commit = await fresh.commit({ "a.txt": "2" });
  await fresh.git("push");
  expectLevel(primary, mirror);

  const copy = await machine().clone(`trunks+local://${backup}/app`, "copy");
  expect(await copy.git("rev-parse", "HEAD")).toBe(commit);
  await copy.commit({});
  expect(await copy.try("git", "push")).toMatchObject({ status: 1, stderr: expect.stringContaining("is a mirror") });
  expect((await repo.try("git", "push", "trunks://backup/another", "main")).stderr).toContain("is a mirror");

  const inline = await repo.try("git", "push", `trunks+local://${root}/app`, "main:side");
  expect(inline).toMatchObject({ status: 0, stderr: expect.stringContaining('leaves mirrors behind ("backup")') });
  expect(mirror.entries()).toHaveLength(primary.entries().length - 1);
  await repo.trunks("storage", "sync");
  expectLevel(primary, mirror);
});

test("with a mirror down no ref moves, until it is removed; a machine that still has its profile leaves it out", async () => {
  const { home, repo, root, backup, primary } = await mirrored();
  renameSync(backup, `${backup}.gone`);
  await repo.commit({ "a.txt": "2" });
  const { status, stderr } = await repo.try("git", "push");
  expect(status).toBe(1);
  expect(stderr).toMatch(/mirror "backup" .* No ref has moved/);
  expect(primary.triggers()).toHaveLength(1);

  await machine({ TRUNKS_STORAGE_PRIMARY_URL: `local://${root}` }).trunks("storage", "remove", "backup");
  await repo.git("push");
  expect(primary.triggers()).toHaveLength(2);
  renameSync(`${backup}.gone`, backup);
  await home.trunks("storage", "add", "backup", "--backend", "local", "--path", backup, "--mirror");
  expectLevel(primary, new StoredTrunk(backup));
});

test("a mirror that fails just after the commit is named, and a push with nothing to send levels it", async () => {
  const { url: bucket, env, port } = await s3();
  const proxy = await startProxy(port);
  const { user, stored } = await localTrunk();
  const home = user({
    ...env,
    TRUNKS_STORAGE_CLOUD_URL: `${bucket(proxy.port)}&retries=0`,
    TRUNKS_STORAGE_CLOUD_MIRROR_OF: "primary",
  });
  const repo = await home.init("app", url);
  await repo.commit({ "a.txt": "1" });
  // As some providers do, this one rejects conditional writes. A mirror needs none.
  proxy.fault = ({ headers }) => (headers["if-none-match"] ? { status: 501 } : undefined);
  await repo.git("push", "origin", "main");

  const commit = await repo.commit({ "a.txt": "2" });
  proxy.fault = ({ isWrite, path }) => (isWrite && path.includes("/journal/") ? "cut" : undefined);
  const { status, stderr } = await repo.try("git", "push", "origin", "main");
  expect(status).toBe(1);
  expect(stderr).toMatch(/on the primary, but mirror "cloud" .* is unreachable/);
  expect(stored.triggers().at(-1).after).toBe(commit);
  expect(await home.git("ls-remote", "trunks://cloud/app")).not.toContain(commit);

  proxy.reset();
  expect((await repo.try("git", "push", "origin", "main")).stderr).toContain("Everything up-to-date");
  expect(await home.git("ls-remote", "trunks://cloud/app")).toContain(commit);
  await proxy.stop();
});

test("promotion with the primary alive swaps the two, and a second machine follows even when the former lags", async () => {
  const { repo, root, backup, primary, mirror } = await mirrored();
  const second = machine();
  await second.trunks("storage", "add", "primary", "--backend", "local", "--path", root);
  await second.trunks("storage", "add", "backup", "--backend", "local", "--path", backup, "--mirror");
  await repo.trunks("storage", "promote", "backup");
  expect((await repo.json("storage", "list")).data).toMatchObject([
    { name: "backup", role: "primary" },
    { name: "primary", mirror_of: "backup" },
  ]);
  const commit = await repo.commit({ "a.txt": "2" });
  expect((await repo.try("git", "push")).stderr).toContain("is a mirror");
  await repo.git("push", "trunks://backup/app", "main");
  expect(primary.triggers().at(-1).after).toBe(commit);
  expectLevel(mirror, primary);

  await repo.git("push", `trunks+local://${backup}/app`, "main:other");
  await second.trunks("storage", "promote", "backup");
  expectLevel(mirror, primary);
});

test("promotion with the primary dead: when it comes back, a push to it finds the fork", async () => {
  const { repo, root, primary, mirror } = await mirrored();
  renameSync(root, `${root}.gone`);
  await repo.trunks("storage", "promote", "backup");
  const commit = await repo.commit({ "a.txt": "2" });
  await repo.git("push", "trunks://backup/app", "main");
  expect(mirror.triggers().at(-1).after).toBe(commit);

  renameSync(`${root}.gone`, root);
  const stale = await machine({ TRUNKS_STORAGE_PRIMARY_URL: `local://${root}` }).clone(url, "stale");
  await stale.commit({ "a.txt": "3" });
  expect(await stale.try("git", "push")).toMatchObject({ status: 1, stderr: expect.stringContaining("has forked") });
  expect((await stale.try("trunks", "check")).stdout).toContain("has forked");
  expect(primary.triggers()).toHaveLength(1);
});

test("an address learned from a trunk is written to only if it holds that trunk", async () => {
  const { root, mirror } = await mirrored();
  rmSync(mirror.folder, { recursive: true });
  const fresh = await machine({ TRUNKS_STORAGE_PRIMARY_URL: `local://${root}` }).clone(url, "app");
  await fresh.commit({});
  expect((await fresh.try("git", "push")).stderr).toContain("does not hold this repo");
  expect(() => mirror.keys("")).toThrow("ENOENT");
});

test("check repairs each copy from the other, and names what is lost in both", async () => {
  const { repo, primary, mirror } = await mirrored();
  for (const text of "234") {
    await repo.commit({ "a.txt": text });
    await repo.git("push");
  }
  const [one, two, three] = primary.keys("segments");
  const entries = primary.keys("journal");
  primary.flip(one);
  rmSync(primary.path(two));
  mirror.flip(three, readFileSync(mirror.path(three)).length - 1);
  primary.flip(entries[0]);
  rmSync(primary.path(entries.at(-1)));
  mirror.flip(entries[2]);
  rmSync(mirror.path("copy"));
  writeFileSync(primary.path("snapshot"), "junk");

  const { ok, problems } = await repo.json("check");
  expect(ok).toBe(true);
  expect(problems.map(({ mirror, key }) => `${mirror} ${key}`).sort()).toEqual(
    [
      ...[one, two, entries[0], entries.at(-1), "snapshot"].map((key) => `null ${key}`),
      ...[three, entries[2], "copy"].map((key) => `backup ${key}`),
    ].sort(),
  );
  expect(await repo.json("check")).toMatchObject({ ok: true, problems: [], mirrors: ["backup"] });

  for (const copy of [primary, mirror]) copy.flip(one);
  const { status, stdout } = await repo.try("trunks", "check", "--clean");
  expect(status).toBe(1);
  expect(stdout).toContain(`${one.replace("s/", " ")} is damaged, and no mirror has it`);
  expect(primary.transactions("collect")).toEqual([]);
});

test("a primary that has lost the repo is not given an empty one, and can be promoted away from and back to", async () => {
  const { repo, root, primary, mirror } = await mirrored();
  rmSync(primary.folder, { recursive: true });
  const commit = await repo.commit({ "a.txt": "2" });
  expect((await repo.try("git", "push")).stderr).toContain("trunks storage promote backup");
  await repo.trunks("storage", "promote", "backup");
  await repo.trunks("storage", "promote", "primary");
  await repo.git("push");
  expectLevel(primary, mirror);

  const fresh = await machine({ TRUNKS_STORAGE_PRIMARY_URL: `local://${root}` }).clone(url, "fresh");
  await fresh.git("push", "origin", "main:side");
  expect(mirror.triggers().at(-1)).toMatchObject({ ref: "refs/heads/side", after: commit });
});
