import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { mount, site } from "./fixtures.ts";

/** A teammate's clone, and a workspace with a shell in it. */
async function team(files: Record<string, string> = { a: "1\n" }) {
  const place = site();
  const teammate = await place.seed(files);
  const share = async (changes: Record<string, string>, ...flags: string[]) => {
    const sha = await teammate.commit(changes, Object.keys(changes).join());
    await teammate.git("push", "--quiet", ...flags);
    return sha;
  };
  const workspace = await mount(place.url);
  return { teammate, share, workspace, folder: teammate.cd(workspace.path) };
}

test("a pull keeps a merge commit whole, and waits for a merge that is not finished", async () => {
  const { teammate, share, workspace, folder } = await team();
  await teammate.git("switch", "--quiet", "--create", "topic");
  await share({ topic: "" }, "origin", "topic");
  await teammate.git("switch", "--quiet", "main");
  await workspace.fetch();
  await folder.git("merge", "--quiet", "--no-ff", "--no-commit", "origin/topic");
  await share({ a: "theirs\n" });
  await expect(workspace.pull()).rejects.toThrow(/git merge is not finished/);

  folder.write({ glue: "only in the merge", a: "ours\n" });
  const { sha } = await workspace.checkpoint("merge");
  await teammate.git("push", "--quiet", "origin", ":topic");
  await expect(workspace.pull()).rejects.toMatchObject({ code: "conflict", data: { paths: ["a"] } });
  await workspace.pull({ keep: "ours" });
  expect(await folder.git("rev-parse", "HEAD^")).toBe(sha);
  expect([await folder.git("ls-files"), await workspace.read("a", "utf8")]).toEqual(["a\nglue\ntopic", "ours\n"]);
  expect((await folder.git("worktree", "list")).split("\n")).toHaveLength(1);
});

test("after a rewrite, only the folder's own commits are replayed or pushed", async () => {
  const { teammate, share, workspace, folder } = await team();
  await share({ key: "secret" });
  await workspace.pull();
  await folder.commit({ mine: "" }, "mine");
  // The commit that this folder has is not the one that the force push replaces.
  await share({ later: "" });
  await teammate.git("reset", "--quiet", "--hard", "HEAD~2");
  await teammate.git("push", "--quiet", "--force");
  await expect(workspace.push()).rejects.toThrow(/would bring back 1 commit/);

  await folder.git("fetch", "--quiet");
  await folder.git("reflog", "expire", "--expire=all", "--all");
  expect((await folder.try("trunks", "pull")).stderr).toMatch(/Left out 1 commit/);
  await workspace.push();
  expect([await folder.git("log", "--format=%s"), await workspace.exists("key")]).toEqual(["mine\nfirst", false]);
});

test("a pull refuses where it could only drop a merge or bring removed commits back", async () => {
  const { teammate, share, workspace, folder } = await team();
  await folder.commit({ mine: "" });
  await share({ key: "secret" });
  await folder.git("pull", "--quiet", "--no-rebase", "--no-edit");
  await teammate.git("reset", "--quiet", "--hard", "HEAD~");
  await share({ clean: "" }, "--force");
  const { sha } = await workspace.status();
  await expect(workspace.pull()).rejects.toThrow(/a merge here builds on the commits that they removed/);
  expect(await workspace.status()).toMatchObject({ sha, dirty: [] });
});

test("a rebase leaves alone what is staged, and an ignored file that a local commit once tracked", async () => {
  const { share, workspace, folder } = await team();
  await folder.commit({ ".env": "old" });
  await folder.git("rm", "--quiet", "--cached", ".env");
  await folder.commit({ ".gitignore": ".env\n", ".env": "new" });
  folder.write({ a: "staged" });
  await folder.git("add", "a");
  folder.write({ a: "written" });
  await share({ theirs: "" });
  await workspace.pull();
  expect(await workspace.status()).toMatchObject({ ahead: 2, behind: 0 });
  expect(await folder.git("show", ":a")).toBe("staged");
  expect([".env", "a"].map((name) => readFileSync(folder.path(name), "utf8"))).toEqual(["new", "written"]);
});

test("a checkpoint takes new folders of a sparse checkout, and no state file of the Python package", async () => {
  const { workspace, folder } = await team({ "in/a": "", "out/b": "" });
  await folder.git("sparse-checkout", "set", "in");
  folder.write({ ".trunks/app.trunk": "key" });
  await folder.git("-c", "core.sparseCheckout=false", "add", ".trunks");
  const state = ["app.trunk-wal", "webhooks.json", "runtime/state.json", ".app.trunk.status-stat.json"];
  folder.write(Object.fromEntries(state.map((name) => [`.trunks/${name}`, "key"])));
  folder.write({ "in/.trunks/in.trunk": "key", ".trunks/workflows/ci.yml": "", "new/c": "" });
  await workspace.checkpoint("work");
  expect(await folder.git("ls-tree", "-r", "--name-only", "HEAD")).toBe(".trunks/workflows/ci.yml\nin/a\nnew/c\nout/b");
  expect((await workspace.status()).dirty).toEqual([]);

  await folder.git("-c", "core.sparseCheckout=false", "add", ".trunks/webhooks.json");
  await folder.git("commit", "--quiet", "--message", "by mistake");
  await workspace.remove(".trunks/webhooks.json");
  folder.write({ ".gitignore": ".trunks/\n" });
  expect(await workspace.checkpoint("ignore them")).toMatchObject({ changed: true });
  expect((await workspace.status()).dirty).toEqual([]);
});
