import { chmodSync, existsSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Trunks } from "../../../lib/sdk/index.ts";
import { scratch } from "../../support/machine.ts";
import { mount, site } from "./fixtures.ts";

test("a workspace edits files, and no path or link leads out of it", async () => {
  const [outside, cwd] = [scratch(), scratch()];
  const fs = await new Trunks({ storage: "memory://", cwd }).mount({ repo: "app", path: "app" });
  await fs.write("docs/a.md", "a");
  await fs.copy("docs", "copy");
  await fs.move("copy/a.md", "deep/er/b.md");
  await fs.remove("docs");
  await fs.mkdir("empty");
  expect((await fs.list()).data.map(({ name }) => name)).toEqual(["copy", "deep", "empty"]);
  expect([await fs.exists("docs"), await fs.read("deep/er/b.md", "utf8")]).toEqual([false, "a"]);
  await expect(fs.read("docs/a.md")).rejects.toMatchObject({ code: "not_found" });

  symlinkSync(outside, join(fs.path, "out"));
  symlinkSync(join(outside, "new"), join(fs.path, "dangling"));
  symlinkSync(".git", join(fs.path, "git"));
  for (const path of ["../x", ".git/config", "out/x", "dangling", "git/config"]) {
    await expect(fs.write(path, "")).rejects.toMatchObject({ code: "invalid", data: { path } });
  }
  await fs.remove("out");
  expect(readdirSync(outside)).toEqual([]);
});

test("two workspaces push and pull, and a conflict leaves the folder as it was", async () => {
  const trunks = new Trunks({ storage: "memory://", repo: "app" });
  const [one, two] = [await trunks.mount({ path: scratch() }), await trunks.mount({ path: scratch(), mode: "no-git" })];
  await one.write("a", "1\n");
  const first = await one.checkpoint("first", { author: { name: "Agent", email: "a@x" } });
  const { sha } = await one.push();
  expect(first).toEqual({ object: "checkpoint", branch: "main", before: null, sha, changed: true });
  expect(await one.checkpoint("nothing")).toEqual({ ...first, before: sha, changed: false });
  expect((await one.log()).data).toMatchObject([{ sha, message: "first", author: { name: "Agent" } }]);
  expect(await two.pull()).toMatchObject({ before: null, sha });
  expect(existsSync(join(two.path, ".git"))).toBe(false);

  await one.write("a", "one\n");
  await one.checkpoint("one");
  await one.push();
  await two.write("a", "two\n");
  await expect(two.pull()).rejects.toMatchObject({ code: "conflict", data: { paths: ["a"] } });
  await two.checkpoint("two");
  await two.write("draft", "stays");
  await expect(two.push()).rejects.toMatchObject({ code: "conflict" });
  await expect(two.pull()).rejects.toMatchObject({ code: "conflict", data: { paths: ["a"] } });
  expect(await two.status()).toMatchObject({ branch: "main", ahead: 1, behind: 1, dirty: [{ path: "draft" }] });
  await two.pull({ keep: "ours" });
  await two.push();
  expect(await one.fetch()).toMatchObject({ changed: true });
  expect(await one.read("a", "utf8")).toBe("one\n");
  await one.pull();
  expect(await one.read("a", "utf8")).toBe("two\n");
  expect(await one.log({ offset: 1, limit: 1 })).toMatchObject({
    data: [{ message: "one", parents: [sha] }],
    total_count: 3,
  });
});

test("the commands work without a .git or an identity, inside another repository", async () => {
  const nobody = {
    GIT_AUTHOR_NAME: undefined,
    GIT_AUTHOR_EMAIL: undefined,
    GIT_COMMITTER_NAME: undefined,
    GIT_COMMITTER_EMAIL: undefined,
  };
  const outer = await site().newMachine(nobody).init("outer");
  await outer.git("config", "--global", "user.useConfigOnly", "true");
  await outer.trunks("mount", "--repo", "notes", "--path", "notes", "--no-git");
  const notes = outer.cd("notes/sub");
  notes.write({ a: "1" });
  await notes.trunks("checkpoint", "-m", "--first");
  const { sha } = await notes.json("push");
  expect(await notes.json("branch", "get", "main")).toMatchObject({ sha });
  expect(await outer.git("status", "--porcelain", "--untracked-files=all")).toBe("?? notes/sub/a");
});

test("a push obeys the pre-push hook", async () => {
  const app = await site().seed({ a: "1" });
  await app.commit({ a: "secret" });
  writeFileSync(app.path(".git/hooks/pre-push"), "#!/bin/sh\necho no secrets >&2; exit 1\n");
  chmodSync(app.path(".git/hooks/pre-push"), 0o755);
  expect(await app.try("trunks", "push")).toMatchObject({ status: 1, stderr: expect.stringContaining("no secrets") });
  expect(await app.json("status")).toMatchObject({ ahead: 1 });
});

test("a pull that must rebase leaves an ignored file alone", async () => {
  const place = site();
  const seed = await place.seed({ ".gitignore": ".env\n" });
  const workspace = await mount(place.url);
  await workspace.write(".env", "mine");
  await workspace.write("a", "1");
  await workspace.checkpoint("local");
  seed.write({ ".env": "theirs" });
  await seed.git("add", "--force", ".env");
  await seed.git("commit", "--message", "theirs");
  await seed.git("push");
  await expect(workspace.pull()).rejects.toMatchObject({ code: "conflict", data: { paths: [".env"] } });
  expect(await workspace.read(".env", "utf8")).toBe("mine");
});
