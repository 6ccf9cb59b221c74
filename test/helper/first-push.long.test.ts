import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { localTrunk } from "../support/trunk.ts";

async function onTopic() {
  const trunk = await localTrunk();
  await trunk.repo.commit({ "a.txt": "1" });
  await trunk.repo.git("switch", "--create", "topic");
  await trunk.repo.commit({ "b.txt": "2" });
  const head = async (url = trunk.url) =>
    /^ref: refs\/heads\/(\S+)/.exec(await trunk.home.git("ls-remote", "--symref", url, "HEAD"))?.[1];
  const push = async (...args: string[]) => (await trunk.repo.try("git", "push", ...args)).stderr;
  return { ...trunk, head, push };
}

test("a topic that is pushed first is the default branch only until main is pushed, and both pushes say so", async () => {
  const { head, push } = await onTopic();
  expect(await push("origin", "topic")).toMatch(/"topic" is the default branch for now.*--default-branch/);
  expect(await push("origin", "topic:other")).not.toContain("default");
  expect(await head()).toBe("topic");
  expect(await push("origin", "main")).toContain('the default branch is now "main", in place of "topic"');
  expect(await push("origin", "main:master")).not.toContain("default");
  expect(await head()).toBe("main");
});

test("a default branch that the user confirmed stays", async () => {
  const { home, head, push } = await onTopic();
  await push("origin", "topic");
  await home.trunks("repo", "update", "--name", "app", "--default-branch", "topic");
  await push("origin", "main");
  expect(await head()).toBe("topic");
});

test("a push of every branch prefers main to what is checked out, but keeps the default branch of a copy", async () => {
  const { home, repo, head, push } = await onTopic();
  await push("--all", "origin");
  expect(await head()).toBe("main");
  const bare = await home.clone(repo.cwd, "bare", "--mirror");
  await bare.git("push", "--mirror", "trunks://primary/from-bare");
  expect(await head("trunks://primary/from-bare")).toBe("topic");
  const clone = await home.clone(bare.cwd, "clone");
  await clone.git("switch", "main");
  await clone.git("push", "--all", "trunks://primary/from-clone");
  expect(await head("trunks://primary/from-clone")).toBe("topic");
});

test("an LFS pointer gets one warning, even in an old commit of a branch that is not checked out", async () => {
  const { repo, push } = await onTopic();
  const pointer = `version https://git-lfs.github.com/spec/v1\noid sha256:${"5e".repeat(32)}\nsize 4096\n`;
  await repo.commit({ "notes.txt": `A pointer looks like this:\n${pointer}` });
  expect(await push("origin", "main", "topic")).not.toContain("LFS");
  await repo.commit({ "a/filler": randomBytes(1_500_000), "media/clip.mov": pointer });
  await repo.git("rm", "-r", "media");
  await repo.commit({});
  await repo.git("switch", "main");
  expect((await push("origin", "topic")).match(/uses Git LFS/g)).toHaveLength(1);

  await repo.git("switch", "topic");
  await repo.commit({ ".lfsconfig": "[lfs]\nurl = http://127.0.0.1:1/\n", "b.mov": pointer.replace("4096", "1") });
  await repo.git("switch", "main");
  expect(await push("origin", "topic")).toMatch(/^To trunks/);
});
