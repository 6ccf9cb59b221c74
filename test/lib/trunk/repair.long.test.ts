import { randomBytes } from "node:crypto";
import { readFileSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { entryKey } from "../../../lib/journal/entry.ts";
import { trunkWithPushes } from "../../support/damage.ts";
import { machine, scratch } from "../../support/machine.ts";
import { StoredTrunk } from "../../support/trunk.ts";

const REPAIR = ["check", "--repo", "app", "--repair", "--yes"];

test("entries that expire again and again are repaired each time, and the snapshot stays only a shortcut", async () => {
  const { repo, user, commits, lose, branches } = await trunkWithPushes(9);
  lose(0, 1, 2, 3, 4);
  await user().trunks(...REPAIR);
  lose("snapshot");
  expect(await branches()).toEqual({ main: commits[8] });

  lose(0, 5, 6, 7, 8, 9);
  await user().trunks(...REPAIR);
  const main = await repo.commit({ "later.txt": "1" });
  expect(await repo.try("git", "push", "--quiet", "origin", "main")).toMatchObject({ status: 0, stderr: "" });
  await repo.trunks("check", "--clean", "--retention-days", "0", "--grace", "0");
  expect(await branches()).toEqual({ main });
});

test("a branch that only a lost entry named comes back under another name", async () => {
  const { repo, user, url, stored, lose, branches } = await trunkWithPushes(1);
  const topic = await repo.git("commit-tree", "-p", "HEAD", "-m", "topic", "HEAD^{tree}");
  await repo.git("push", "origin", `${topic}:refs/heads/topic`);
  const main = await repo.commit({ "b.txt": "2" });
  await repo.git("push", "origin", "main");
  stored.flip(entryKey(2));
  lose(0);
  expect((await user().try("git", "ls-remote", url)).stderr).toContain("trunks check --repair");

  await user().trunks(...REPAIR);
  const unnamed = { [`rescued/unnamed-${topic.slice(0, 8)}`]: topic };
  expect(await branches()).toEqual({ main, ...unnamed });
});

test("a branch that no one present can mend is given up by name, and its owner is told to push it back", async () => {
  const { repo, user, url, stored, commits, lose, branches } = await trunkWithPushes(2);
  const owner = await user().clone(url, "owner");
  const [topic, main] = [await owner.git("commit-tree", "-m", "topic", "HEAD^{tree}"), await owner.commit({ x: "1" })];
  await owner.git("push", "origin", "main", `${topic}:refs/heads/topic`);
  lose(`segments/${stored.transactions("push").at(-1).segments[0].id}`);

  const { gone } = (await repo.json(...REPAIR)).repair;
  expect(gone.toSorted()).toEqual([
    expect.stringMatching(`refs/heads/main at ${main} .* set back to ${commits[1]}`),
    expect.stringMatching(`refs/heads/topic at ${topic} .* deleted`),
  ]);
  expect(await branches()).toEqual({ main: commits[1] });
  // This takes the journal so far on that the owner skips the repair's entry by way of the snapshot.
  for (let count = 0; count < 12; count++) await repo.trunks("repo", "update", "--retention-days", `${20 + count}`);

  expect((await owner.try("git", "fetch", "--prune")).stderr).toContain(`${topic} refs/heads/topic`);
  await owner.trunks(...REPAIR);
  expect(await branches()).toEqual({ main, topic });
});

test("the chunks of a large file are cut again from the clone", async () => {
  const { repo, user, url, stored, lose } = await trunkWithPushes(1);
  await repo.git("config", "core.compression", "0");
  const content = randomBytes(17_000_000);
  await repo.commit({ "large.bin": content });
  await repo.git("push", "origin", "main");
  lose(
    `segments/${
      stored
        .transactions("push")
        .at(-1)
        .segments.find(({ kind }) => kind === "chunks").id
    }`,
  );
  expect(await repo.json(...REPAIR)).toMatchObject({ ok: true, repair: { gone: [] } });
  expect(readFileSync((await user().clone(url, "clone")).path("large.bin")).equals(content)).toBe(true);
});

test("a repair takes what each copy still has, and old and new mirrors follow it", async () => {
  const { repo, root, commits, segments, lose } = await trunkWithPushes(5);
  const [backup, later] = [scratch(), scratch()];
  await repo.trunks("storage", "add", "backup", "--backend", "local", "--path", backup, "--mirror");
  const stranger = machine({ TRUNKS_STORAGE_PRIMARY_URL: `local://${root}` });
  await stranger.trunks("storage", "add", "backup", "--backend", "local", "--path", backup, "--mirror");
  lose(1, 2, 3, 5, segments[3]);
  for (const number of [1, 2]) rmSync(new StoredTrunk(backup).path(entryKey(number)));

  const { ok, repair } = await stranger.json(...REPAIR);
  expect([ok, repair.gone]).toEqual([true, [expect.stringContaining("entries 1 to 2 are lost")]]);
  await repo.trunks("storage", "add", "later", "--backend", "local", "--path", later, "--mirror");
  await repo.git("push", "origin", "main:side");
  expect(await repo.json("check")).toMatchObject({ ok: true, problems: [], mirrors: ["backup", "later"] });
  for (const copy of [backup, later]) {
    rmSync(new StoredTrunk(copy).path("snapshot"), { force: true });
    const clone = await machine().clone(`trunks+local://${copy}/app`, "clone");
    expect(await clone.git("rev-parse", "origin/side")).toBe(commits[4]);
  }
});

test("runners build the pushes after a repair, though entries that they had not read are lost", async () => {
  const { repo, lose } = await trunkWithPushes(1);
  const workflow = "on: push\njobs:\n  test:\n    runs-on: self-hosted\n    steps:\n      - run: 'true'\n";
  const pushCommit = async (files) => {
    const commit = await repo.commit(files);
    await repo.git("push", "origin", "main");
    return commit;
  };
  const first = await pushCommit({ ".github/workflows/ci.yml": workflow });
  await repo.trunks("runner", "--once");
  await pushCommit({ "a.txt": "1" });
  await pushCommit({ "a.txt": "2" });
  const survivor = await pushCommit({ "a.txt": "3" });
  lose(0, 1, 2, 3, 4);
  rmSync(`${repo.env.XDG_CACHE_HOME ?? `${repo.env.HOME}/.cache`}/trunks`, { recursive: true });
  await repo.trunks(...REPAIR);

  const last = await pushCommit({ "a.txt": "4" });
  await repo.trunks("runner", "--once");
  const { data: runs } = await repo.json("actions", "list");
  expect(runs.map(({ sha, conclusion }) => [sha, conclusion])).toEqual(
    [last, survivor, first].map((sha) => [sha, "success"]),
  );
  expect((await repo.json("actions", "triggers")).data.map(({ after }) => after)).toEqual([last, survivor]);
});

test("with no entry and no cache left, the clone names the branches, and other stored commits are rescued", async () => {
  const { repo, user, url, stored, commits, branches } = await trunkWithPushes(2);
  const other = await user().clone(url, "other");
  const theirs = await other.commit({ "theirs.txt": "1" });
  await other.git("push", "origin", "main:theirs");
  rmSync(stored.path("journal"), { recursive: true });
  await repo.with({ XDG_CACHE_HOME: scratch() }).trunks(...REPAIR);
  expect(await branches()).toEqual({ main: commits[1], [`rescued/unnamed-${theirs.slice(0, 8)}`]: theirs });
});
