import { expect, test } from "vitest";
import { openLocalRepository } from "../../../lib/git/repository.ts";
import { mergeSegmentsWithGit } from "../../../lib/trunk/git/merge-segments.ts";
import { pushFromRepository } from "../../../lib/trunk/git/push.ts";
import { openRemote } from "../../../lib/trunk/open.ts";
import { joinWithoutGit, merge } from "../../../lib/trunk/upkeep/merge.ts";
import { MERGE_EVERY } from "../../../lib/trunk/upkeep/merge-plan.ts";
import { Writer } from "../../../lib/trunk/writer.ts";
import { growHistory, noise } from "../../support/history.ts";
import type { Shell } from "../../support/machine.ts";
import { firstRelease } from "../../support/release.ts";
import { localTrunk, traced } from "../../support/trunk.ts";

const { old } = firstRelease();
const BULK = 200_000;
const objectsOf = (clone: Shell) => clone.git("cat-file", "--batch-all-objects", "--batch-check");

/** A trunk, and ways to push to it from this process, which is quicker than Git and may set hidden refs. */
async function site() {
  const local = await localTrunk();
  const { repo, root, user, url } = local;
  await repo.git("config", "uploadpack.allowFilter", "true");
  const trunk = await openRemote(`trunks+local://${root}/app`);
  const repository = await openLocalRepository(repo.cwd, repo.env);
  const send = async (refs: Record<string, string | null>) => {
    await trunk.refresh();
    const refspecs = Object.entries(refs).map(([ref, source]) => ({ ref, source, force: true }));
    const { refusals } = await pushFromRepository(trunk, repository, { refspecs, pusher: { name: "T", email: "" } });
    expect([...refusals]).toEqual([]);
  };
  /** A commit on top of `main` that no local ref leads to. */
  const aside = async (files: Record<string, string | Uint8Array>) => {
    const id = await repo.commit(files);
    await repo.git("reset", "--quiet", "--hard", "HEAD~");
    return id;
  };
  /** Compares a clone with Git's clone of the local repository, and gives the bytes that it downloaded. */
  const cloneLikeGit = async (...flags: string[]) => {
    const home = user({ TRUNKS_CACHE_BYTES: "0" });
    const { down } = await traced(home, "clone", "--bare", ...flags, url, "ours");
    const gits = await home.clone(`file://${repo.cwd}`, "gits", "--bare", ...flags);
    expect(await objectsOf(home.cd("ours")), flags.join()).toBe(await objectsOf(gits));
    return down;
  };
  return { ...local, trunk, send, aside, cloneLikeGit };
}

test("cleaning keeps other refs, hidden refs and retained commits out of what a clone downloads", async () => {
  const { repo, user, url, send, aside, cloneLikeGit } = await site();
  await growHistory(repo, { commits: 20 });
  await repo.git("checkout", "--quiet", "--force", "main");
  const [pull, saved, deleted] = [
    await aside({ pull: noise(1, BULK) }),
    await aside({ saved: noise(2, BULK) }),
    await aside({ deleted: noise(3, BULK) }),
  ];
  const names = (await repo.git("for-each-ref", "--format=%(refname)")).split("\n");
  await send({
    ...Object.fromEntries(names.map((name) => [name, name])),
    "refs/pull/1/head": pull,
    "refs/trunks/pull/2/merge": saved,
    "refs/heads/deleted": deleted,
  });
  await send({ "refs/heads/deleted": null });
  expect(await cloneLikeGit()).toBeGreaterThan(3 * BULK);
  await cloneLikeGit("--single-branch", "--branch=main");
  await cloneLikeGit("--filter=blob:none");

  await repo.trunks("check", "--clean");
  expect(await cloneLikeGit()).toBeLessThan(BULK);
  const home = user();
  expect((await traced(home, "clone", "--mirror", url, "mirror")).down).toBeLessThan(2 * BULK);
  await home.cd("mirror").git("fetch", "origin", saved, deleted);
  await home.cd("mirror").git("fsck");
});

test("a merge sets aside what a clone does not ask for, and loses none of it, also for the first release", async () => {
  const { repo, user, url, stored, send, aside, cloneLikeGit } = await site();
  await repo.commit({ "a.txt": "1" });
  // The overwritten commit shares a segment with a wanted one, and a file with a later one.
  const overwritten = await aside({ secret: noise(1, BULK), "both.txt": "in both" });
  await repo.git("tag", "--annotate", "--message", "inner", "inner");
  await repo.git("tag", "--annotate", "--message", "outer", "outer", "inner");
  await repo.git("tag", "--delete", "inner");
  await send({ "refs/heads/main": overwritten, "refs/tags/outer": "outer" });
  await send({ "refs/heads/main": await repo.commit({ "both.txt": "in both" }) });
  const saves = [await aside({ save: noise(2, BULK) }), await aside({ save: noise(3, BULK) })];
  for (const id of saves) await send({ "refs/trunks/pull/1/merge": id });
  for (let n = 4; n < MERGE_EVERY; n++) await send({ "refs/heads/main": await repo.commit({ n: noise(n, 20_000) }) });

  expect(stored.transactions("merge")).toHaveLength(3);
  expect(await cloneLikeGit()).toBeLessThan(12 * 20_000 + BULK / 2);
  for (const shell of [user(), old(user())]) {
    const empty = await shell.init("empty", url);
    await empty.git("fetch", "origin", overwritten);
    expect(await empty.git("show", `${overwritten}:both.txt`)).toBe("in both");
    await empty.git("fetch", "origin", ...saves);
    await empty.git("fsck");
    await empty.trunks("check");
  }
  await old(repo).trunks("check", "--clean", "--grace", "0");
  await (await user().clone(url, "clone")).git("fetch", "origin", overwritten, ...saves);
});

test.each([
  ["with Git", mergeSegmentsWithGit],
  ["without Git", joinWithoutGit],
])("a merge %s does not take a base for an ancestor", async (_, merger) => {
  const { repo, trunk, send, aside, cloneLikeGit } = await site();
  await repo.commit({ "a.txt": "1" });
  const overwritten = await aside({ secret: "1" });
  await send({ "refs/heads/main": overwritten });
  await send({ "refs/heads/main": await repo.commit({ "b.txt": "2" }) });
  // The SDK names such a base when it has rebased its changes after a force push.
  const [first, second] = trunk.state.segments;
  const inputs = [first, { ...second, bases: [...second.bases, overwritten] }];
  await merge(await Writer.open(trunk), { ...trunk.state, segments: inputs }, inputs, merger);
  expect(trunk.state.segments).toHaveLength(1);
  await cloneLikeGit();
});

test("a blobless clone of a long history leaves out an overwritten commit, in a small pack or the large one", async () => {
  const { repo, send, aside, cloneLikeGit } = await site();
  await growHistory(repo, { commits: 2500, files: 200 });
  await repo.git("checkout", "--quiet", "--force", "main");
  await repo.git("tag", "--delete", ...(await repo.git("tag")).split("\n"));
  await send({ "refs/heads/main": "main" });
  await repo.commit({ "kept.txt": "1" });
  await send({ "refs/heads/main": await aside({ "deep/secret": "1" }) });
  await send({ "refs/heads/main": await repo.commit({ "later.txt": "1" }) });
  const flags = ["--filter=blob:none", "--single-branch"];
  await cloneLikeGit(...flags);

  await repo.git("reset", "--quiet", "--hard", "main~5");
  await send({ "refs/heads/main": "main" });
  await cloneLikeGit(...flags);
});
