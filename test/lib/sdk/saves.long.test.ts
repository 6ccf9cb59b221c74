import { cpSync, existsSync, readFileSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import type { Workspace } from "../../../lib/sdk/index.ts";
import { scratch, until } from "../../support/machine.ts";
import { mount, savedIn, site } from "./fixtures.ts";

/** A watched workspace with a shell in it, a teammate's clone, and a workspace that only looks on. */
async function watched(files: Record<string, string> = { a: "1\n" }) {
  const place = site();
  const teammate = await place.seed(files);
  const [workspace, observer] = [await mount(place.url, { watch: true }), await mount(place.url)];
  const purge = () => teammate.trunks("check", "--clean", "--retention-days", "0", "--grace", "0");
  const isStored = async (id: string) =>
    (await (await place.newMachine().init("probe")).try("git", "fetch", "trunks://primary/app", id)).status === 0;
  return { place, teammate, workspace, observer, folder: teammate.cd(workspace.path), purge, isStored };
}

/** The watcher's status, once it has looked at the folder as it is now. */
function looked(workspace: Workspace) {
  const now = new Date().toISOString();
  return until(async () => {
    const { watch } = await workspace.status();
    return watch && (watch.error || (watch.saved_at ?? "") >= now) ? watch : undefined;
  });
}

test("other branches, stashes and commits on no branch are saved, and one restore gives them back", async () => {
  const { teammate, workspace, observer, folder } = await watched({ a: "1\n", ".gitignore": ".env\n" });
  await folder.git("switch", "--quiet", "--detach");
  const stray = await folder.commit({ stray: "" });
  await folder.git("switch", "--quiet", "--create", "topic", "main");
  const topic = await folder.commit({ topic: "" });
  await folder.git("switch", "--quiet", "main");
  folder.write({ a: "stashed", untracked: "u", ".env": "secret" });
  await folder.git("stash", "push", "--all", "--message", "half done");
  folder.write({ draft: "d" });
  await workspace.close();

  const saves = await savedIn(observer);
  expect(saves.map(({ kind }) => kind).sort()).toEqual(["branch", "branch", "folder", "stash"]);
  expect(await observer.restore()).toMatchObject({ kind: "folder", branch: "main" });
  const next = teammate.cd(observer.path);
  expect(await next.git("rev-parse", "topic")).toBe(topic);
  expect(await next.git("stash", "list")).toBe("stash@{0}: On main: half done");
  await next.git("stash", "pop", "--quiet");
  expect(await next.git("status", "--short", "--ignored")).toBe("M a\n?? draft\n?? untracked");
  expect(await savedIn(observer)).toMatchObject([{ branch: null, base: stray }]);
});

test("an unfinished merge comes back with its conflicts, and with the changes that Git put aside for it", async () => {
  const { teammate, workspace, observer, folder } = await watched({ a: "1\n", b: "1\n" });
  await folder.git("switch", "--quiet", "--create", "topic");
  const topic = await folder.commit({ a: "topic\n", c: "" });
  await folder.git("switch", "--quiet", "main");
  await folder.commit({ a: "main\n" });
  folder.write({ b: "put aside\n" });
  await folder.try("git", "merge", "--autostash", "topic");
  folder.write({ a: "half resolved\n" });
  await workspace.close();

  await observer.restore();
  const next = teammate.cd(observer.path);
  expect(await next.git("rev-parse", "MERGE_HEAD")).toBe(topic);
  expect(await next.git("status", "--short")).toBe("UU a\nA  c");
  expect([await observer.read("a", "utf8"), await next.git("show", "stash:b")]).toEqual([
    "half resolved\n",
    "put aside",
  ]);
});

test("a sparse checkout is saved and restored whole, without the Python package's state", async () => {
  const { teammate, workspace, observer, folder } = await watched({ "in/a": "", "out/b": "", "out/c": "" });
  const next = teammate.cd(observer.path);
  for (const shell of [folder, next]) await shell.git("sparse-checkout", "set", "in");
  folder.write({ "new/d": "new", ".trunks/app.trunk": "key" });
  await folder.init("nested");
  expect((await looked(workspace)).left_out).toEqual(["nested/ (a repository of its own)"]);
  const { sha } = await observer.restore();
  expect(await next.git("ls-tree", "-r", "--name-only", sha)).toBe("in/a\nnew/d\nout/b\nout/c");
  expect(await next.git("status", "--short")).toBe("?? new/");
  expect([await observer.read("new/d", "utf8"), await observer.exists("out")]).toEqual(["new", false]);
});

test("a restore does not replace an ignored file", async () => {
  const { teammate, workspace, observer } = await watched();
  await workspace.write("notes", "saved");
  await workspace.close();
  teammate.cd(observer.path).write({ ".git/info/exclude": "notes\n", notes: "mine" });
  await expect(observer.restore()).rejects.toMatchObject({ code: "conflict", data: { paths: ["notes"] } });
  expect(await observer.read("notes", "utf8")).toBe("mine");
});

test("a discarded save stays away and the status says so, until the user asks for a last save", async () => {
  const { workspace, observer, folder } = await watched();
  await workspace.write("draft", "1");
  await looked(workspace);
  await observer.discard((await savedIn(observer))[0]?.id ?? "");
  expect(await looked(workspace)).toMatchObject({ saved_at: null, error: expect.stringContaining("discarded") });
  expect(await folder.trunks("status")).not.toContain("all saved");
  expect(await savedIn(observer)).toEqual([]);
  await workspace.close();
  expect(await savedIn(observer)).toHaveLength(1);
});

test("saves and pushed commits that a restore of the storage lost are saved again", async () => {
  const { place, workspace, folder } = await watched();
  const backup = scratch();
  cpSync(place.folder, backup, { recursive: true });
  const pushed = await folder.commit({ b: "pushed" });
  await workspace.push();
  await looked(workspace);
  rmSync(`${place.folder}/trunks/app.trunk/journal`, { recursive: true });
  cpSync(backup, place.folder, { recursive: true });
  await until(async () => !(await looked(workspace)).error);
  expect(await place.newMachine().cd("next").json("mount", "--repo", "app")).toMatchObject({
    saved: [{ base: pushed }],
  });
});

test("a watcher brings back no purged commit, and saves again once the work is off it", async () => {
  const { teammate, workspace, observer, folder, purge, isStored } = await watched();
  const secret = await teammate.commit({ key: "secret" });
  await teammate.git("push", "--quiet");
  await workspace.pull();
  await teammate.git("push", "--quiet", "--force", "origin", "HEAD~:main");
  expect((await looked(workspace)).left_out).toEqual(["branch main (its commits were removed from the storage)"]);
  await purge();

  folder.write({ draft: "1" });
  await until(async () => (await looked(workspace)).error?.includes("purged"));
  expect(await isStored(secret)).toBe(false);
  await workspace.pull();
  await until(async () => !(await looked(workspace)).error);
  expect([(await savedIn(observer)).length, await isStored(secret)]).toEqual([1, false]);
});

test("a purge names the save that holds a removed commit, and the next save lets go of it", async () => {
  const { teammate, workspace, observer, folder, purge, isStored } = await watched();
  const secret = await folder.commit({ key: "secret" });
  await workspace.push();
  folder.write({ draft: "1" });
  await looked(workspace);
  await teammate.git("fetch", "--quiet");
  await teammate.git("push", "--quiet", "--force");
  const [save] = await savedIn(observer);
  expect(await purge()).toMatch(new RegExp(`removed from branches:\n  ${save?.id} on main`));
  await workspace.pull();
  await looked(workspace);
  expect(await purge()).not.toContain("removed from branches");
  expect(await isStored(secret)).toBe(false);
  await observer.restore();
  expect(readFileSync(`${observer.path}/draft`, "utf8")).toBe("1");
});

test("a watcher brings back no deleted branch and no deleted repo", async () => {
  const { place, teammate, workspace, observer, folder } = await watched();
  await folder.git("switch", "--quiet", "--create", "topic");
  await folder.commit({ topic: "" });
  await workspace.push();
  await folder.git("switch", "--quiet", "main");
  await looked(workspace);
  await folder.git("push", "--quiet", "origin", ":topic");
  expect((await looked(workspace)).left_out).toEqual(["branch topic (its commits were removed from the storage)"]);
  expect(await savedIn(observer)).toEqual([]);

  await teammate.trunks("repo", "delete", "app", "--yes");
  await workspace.write("draft", "1");
  await expect(workspace.close()).rejects.toThrow(/no longer in the storage/);
  expect(existsSync(`${place.folder}/trunks/app.trunk/journal/`)).toBe(false);
});

test("a file that was saved and then ignored leaves the save's history", async () => {
  const { workspace, folder, purge, isStored } = await watched();
  folder.write({ ".env": "secret", draft: "1" });
  await looked(workspace);
  const blob = await folder.git("hash-object", ".env");
  expect(await isStored(blob)).toBe(true);
  folder.write({ ".gitignore": ".env\n" });
  await looked(workspace);
  await purge();
  expect(await isStored(blob)).toBe(false);
});

test("a branch that was made before a purge is not pushed with the purged commit", async () => {
  const { workspace, folder, purge, isStored } = await watched();
  await workspace.close();
  const secret = await folder.commit({ key: "secret" });
  await folder.git("push", "--quiet");
  await folder.git("push", "--quiet", "--force", "origin", "HEAD~:main");
  await purge();
  await folder.git("switch", "--quiet", "--create", "topic");
  await folder.commit({ topic: "" });
  expect(await folder.try("trunks", "push")).toMatchObject({ status: 1, stderr: expect.stringContaining("purged") });
  expect(await isStored(secret)).toBe(false);
});
