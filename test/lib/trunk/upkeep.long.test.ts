import { randomBytes } from "node:crypto";
import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { profileFromUrl } from "../../../lib/config/profiles.ts";
import { writePack } from "../../../lib/git/packs.ts";
import { openLocalRepository, revisions } from "../../../lib/git/repository.ts";
import { memoryStore } from "../../../lib/store/memory.ts";
import { repackWithGit } from "../../../lib/trunk/git/repack.ts";
import { mirrorsLeftBehind } from "../../../lib/trunk/mirrors/access.ts";
import { openRemote } from "../../../lib/trunk/open.ts";
import { push } from "../../../lib/trunk/push.ts";
import { Storage } from "../../../lib/trunk/storage.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import { collectGarbage } from "../../../lib/trunk/upkeep/collect.ts";
import { joinWithoutGit, merge } from "../../../lib/trunk/upkeep/merge.ts";
import { chooseMerge, MERGE_EVERY } from "../../../lib/trunk/upkeep/merge-plan.ts";
import { sweep } from "../../../lib/trunk/upkeep/sweep.ts";
import { Writer } from "../../../lib/trunk/writer.ts";
import { History } from "../../simulation/history.ts";
import { localTrunk, traced } from "../../support/trunk.ts";

const CLEAN_NOW = ["check", "--clean", "--retention-days", "0", "--grace", "0"];
const storedBytes = (stored) => stored.keys("segments").reduce((sum, key) => sum + statSync(stored.path(key)).size, 0);

/** The local branch `topic` builds on a commit that the trunk holds, but under no ref. */
async function branchOnGarbage() {
  const trunk = await localTrunk();
  const { repo } = trunk;
  await repo.commit({ "a.txt": "1" });
  await repo.git("push", "origin", "main");
  await repo.git("switch", "--create", "topic");
  await repo.commit({ "b.txt": "2" });
  await repo.git("push", "origin", "topic");
  await repo.git("push", "origin", ":topic");
  await repo.commit({ "c.txt": "3" });
  return trunk;
}

test("merging keeps few segments, and copies each byte few times", () => {
  fc.assert(
    fc.property(fc.array(fc.integer({ min: 1000, max: 100_000 }), { minLength: 500, maxLength: 1000 }), (sizes) => {
      const segment = (bytes) => ({ pack: { bytes }, index: { bytes: 0 } });
      let [live, copied] = [[], 0];
      for (const size of sizes) {
        live.push(segment(size));
        if (live.length < MERGE_EVERY) continue;
        const chosen = chooseMerge(live);
        const bytes = chosen.reduce((sum, { pack }) => sum + pack.bytes, 0);
        live = [...live.filter((one) => !chosen.includes(one)), segment(bytes)];
        copied += bytes;
        expect(live.length).toBeLessThan(MERGE_EVERY);
      }
      expect(copied).toBeLessThan(10 * sizes.reduce((sum, size) => sum + size));
    }),
    { numRuns: 20, seed: 1 },
  );
});

test("an overwritten commit is in the audit, and can be fetched until a collection after its retention", async () => {
  const { repo, user, url, stored } = await localTrunk();
  const base = await repo.commit({ "a.txt": "1" });
  const lost = await repo.commit({ secret: randomBytes(100_000) });
  await repo.git("tag", "--annotate", "--message", "v", "v1", base);
  await repo.git("push", "origin", "main", "v1");
  await repo.git("push", "--force", "origin", `${base}:main`);
  writeFileSync(stored.path(`segments/${"0".repeat(32)}`), "left by a push that died");

  const audit = await repo.json("audit", "--limit", "1");
  expect(audit).toMatchObject({
    total_count: 3,
    has_more: true,
    data: [{ action: "force", before: lost, after: base, pusher: { name: "Test" } }],
  });
  expect((await repo.json("audit", "--ref", "v1")).data).toMatchObject([{ action: "create", ref: "refs/tags/v1" }]);

  expect((await repo.json("check", "--clean")).cleaned).toMatchObject({
    after: { segments: 2 },
    deleted: 0,
    waiting: 2,
  });
  const clone = await user().clone(url, "clone");
  expect((await clone.try("git", "cat-file", "-e", lost)).status).toBe(1);
  await clone.git("fetch", "origin", lost);
  expect(await clone.git("rev-parse", "FETCH_HEAD")).toBe(lost);

  await repo.trunks(...CLEAN_NOW);
  expect(storedBytes(stored)).toBeLessThan(5000);
  const later = await user().clone(url, "later");
  expect(await later.git("describe")).toBe("v1");
  expect((await later.try("git", "fetch", "origin", lost)).stderr).toContain(`has no object ${lost}`);
});

test("a collection starts again when a push builds on its garbage meanwhile", async () => {
  const { repo, root, user, url } = await branchOnGarbage();
  const revived = await repo.git("rev-parse", "topic");

  let starts = 0;
  const repack = async (...args) => {
    if (starts++ === 0) await repo.git("push", "origin", "topic");
    // This one builds on what is kept, so it does not hold the collection up.
    else await repo.git("push", "origin", `${await repo.commit({ "d.txt": "4" })}:refs/heads/more`);
    return repackWithGit(...args);
  };
  await collectGarbage(await openRemote(`trunks+local://${root}/app`), { repack, retentionDays: 0, graceMs: 0 });
  expect(starts).toBe(2);
  const clone = await user().clone(url, "clone");
  expect(await clone.git("rev-parse", "origin/topic", "origin/more~")).toBe(`${revived}\n${revived}`);
  await clone.git("fsck", "--strict");
});

test("a push plans again when a collection drops its base meanwhile", async () => {
  const { repo, user, url, stored } = await branchOnGarbage();

  // The hook runs after the helper has read the journal, and before it plans.
  writeFileSync(repo.path(".git/hooks/pre-push"), `#!/bin/sh\ntrunks ${CLEAN_NOW.join(" ")}\n`, { mode: 0o755 });
  await repo.git("push", "origin", "topic");
  expect(stored.transactions("push").at(-1).epoch).toBe(1);
  expect(await (await user().clone(url, "clone")).git("show", "origin/topic:b.txt")).toBe("2");
});

test("a large file travels as chunks, and its old ones are collected", async () => {
  const { repo, user, url, stored } = await localTrunk();
  await repo.git("config", "core.compression", "0");
  const content = randomBytes(20_000_000);
  await repo.commit({ "large.bin": content, "gone.bin": randomBytes(17_000_000) });
  await repo.git("push", "origin", "main");
  const reader = await user({ TRUNKS_CACHE_BYTES: "0" }).clone(url, "reader");

  const edited = Buffer.concat([content.subarray(0, 9_000_000), Buffer.from("a line\n"), content.subarray(9_000_000)]);
  rmSync(repo.path("gone.bin"));
  await repo.commit({ "large.bin": edited });
  expect((await traced(repo, "push", "origin", "main")).up).toBeLessThan(8 * 2 ** 20);
  expect((await traced(reader, "pull")).down).toBeLessThan(8 * 2 ** 20);
  expect(readFileSync(reader.path("large.bin")).equals(edited)).toBe(true);

  await repo.git("push", "--force", "origin", `${await repo.git("commit-tree", "-m", "alone", "HEAD^{tree}")}:main`);
  await repo.trunks(...CLEAN_NOW);
  expect(storedBytes(stored)).toBeLessThan(20_100_000);
  expect(readFileSync((await user().clone(url, "clone")).path("large.bin")).equals(edited)).toBe(true);
});

test("a journal that has lost its start is damage, not an empty repo", async () => {
  const { repo, stored } = await localTrunk();
  await repo.commit({ "a.txt": "1" });
  await repo.git("push", "origin", "main");
  rmSync(stored.path("journal"), { recursive: true });
  for (const command of [["fetch"], ["push", "origin", "main"]]) {
    expect((await repo.try("git", ...command)).stderr).toContain("but not its first entry");
  }
});

test("check finds a history that lacks an object though every hash matches, and then does not clean", async () => {
  const { repo, root, stored } = await localTrunk();
  const commit = await repo.commit({ "a.txt": "1" });
  const [tree, blob] = (await repo.git("rev-parse", "HEAD^{tree}", "HEAD:a.txt")).split("\n");
  const files = await writePack(await openLocalRepository(repo.cwd), revisions([commit, tree]), { folder: repo.cwd });
  await push(await openRemote(`trunks+local://${root}/app`), {
    updates: [{ ref: "refs/heads/main", old: null, new: commit }],
    pusher: { name: "A faulty client", email: "" },
    objectFormat: "sha1",
    uploadObjects: (_, store) =>
      store({ kind: "objects", ...files, tips: [commit], roots: [commit], bases: [] }).then(() => []),
  });

  const { status, stdout } = await repo.try("trunks", ...CLEAN_NOW, "--json");
  expect(status).toBe(1);
  expect(JSON.parse(stdout).problems).toMatchObject([{ message: expect.stringContaining(blob), repaired: false }]);
  expect(stored.transactions("hold")).toEqual([]);
});

test("a segment is not deleted from a mirror that has yet to hear that it was dropped", async () => {
  const backup = memoryStore();
  const mirrors = {
    canOpen: true,
    viaRunner: false,
    leftBehind: () => [],
    configured: async () => [{ name: "backup", address: "memory://backup" }],
    open: async () => backup,
  };
  const parts = { profile: profileFromUrl("memory://"), root: memoryStore(), cached: false };
  const trunk = new TrunkRepo(new Storage({ ...parts, mirrors }), "app");
  const history = new History();
  await trunk.refresh();
  for (const ref of ["refs/heads/a", "refs/heads/b"]) {
    const updates = [{ ref, old: null, new: history.commit(undefined, "") }];
    await push(trunk, {
      updates,
      pusher: { name: "T", email: "" },
      objectFormat: "sha1",
      uploadObjects: history.supply(trunk),
    });
  }
  const sweeper = await Writer.open(trunk);

  // This merge reaches the primary alone, as when its writer dies just after the commit.
  const other = new TrunkRepo(new Storage({ ...parts, mirrors: mirrorsLeftBehind }), "app");
  const state = await other.require();
  await merge(await Writer.open(other), state, state.segments, joinWithoutGit);
  await trunk.refresh();
  expect(await sweep(sweeper, 0)).toHaveLength(2);

  const copy = new TrunkRepo(new Storage({ ...parts, root: backup, mirrors: mirrorsLeftBehind }), "app");
  await copy.require();
  expect(await copy.reader().readMany(history.commits)).toHaveLength(2);
});
