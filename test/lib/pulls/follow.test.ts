import { expect, test } from "vitest";
import { Ci } from "../../../lib/ci/ci.ts";
import { TrunksError } from "../../../lib/errors.ts";
import { closePull, createPull, reopenPull, selectPull } from "../../../lib/pulls/changes.ts";
import { trustedRefOf } from "../../../lib/pulls/run-event.ts";
import { PullTracker } from "../../../lib/pulls/tracker.ts";
import { memoryStore } from "../../../lib/store/memory.ts";
import type { Store } from "../../../lib/store/store.ts";
import { push } from "../../../lib/trunk/push.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import { Writer } from "../../../lib/trunk/writer.ts";
import { realWorld } from "../../../lib/world.ts";
import { pushFiles } from "../../runner/schedule/commit.ts";
import { CI, storageOn } from "../../runner/schedule/fleet.ts";

const cause = { actor: "Dev", time: Date.now() };

/** A repo whose `main` has one commit. Every look at its pull requests is by a client that has never looked before. */
async function repo(files: Record<string, string> = { a: "1" }) {
  const root = memoryStore();
  const trunk = new TrunkRepo(storageOn(root, realWorld), "app");
  const first = await pushFiles(trunk, files);
  const tracker = async (store: Store = root) => {
    const fresh = new TrunkRepo(storageOn(store, realWorld), "app");
    await fresh.require();
    return new PullTracker(new Ci(fresh));
  };
  return {
    root,
    trunk,
    first,
    tracker,
    commit: (branch: string, message = `Work on ${branch}`, own = files) =>
      pushFiles(trunk, own, { ref: `refs/heads/${branch}`, message }),
    async move(tips: Record<string, string | null>, prefix = "refs/heads/") {
      const { refs } = await trunk.require();
      const updates = Object.entries(tips).map(([name, id]) => {
        return { ref: prefix + name, old: refs.get(prefix + name)?.id ?? null, new: id };
      });
      expect((await push(trunk, { updates, pusher: { name: "Dev", email: "" } })).refusals.size).toBe(0);
    },
    pulls: async () =>
      (await (await tracker()).current()).pulls.map(
        ({ number, head, base, state }) => `${number} ${head}>${base} ${state}`,
      ),
  };
}

test("a branch with commits of its own gets one pull request, named after its first commit", async () => {
  const { commit, move, first, pulls, tracker } = await repo();
  await move({ idle: first });
  await commit("topic", "Fix the login\n\nIt was broken.");
  const tip = await commit("topic", "Test it");
  await commit("main");
  expect(await pulls()).toEqual(["1 topic>main open"]);
  expect((await (await tracker()).current()).pulls[0]).toMatchObject({
    title: "Fix the login",
    headSha: tip,
    commits: 2,
  });
});

test("protected and unrelated branches, and those that a filter names as a base, get none", async () => {
  const workflow = "on:\n  pull_request:\n    branches: [main, 5.0, 'release/**', '!release/old', '**']\n";
  const { trunk, commit, move, pulls } = await repo({ [CI]: workflow });
  await (await Writer.open(trunk)).commit(() => [{ type: "protect", ref: "refs/heads/stable", protected: true }]);
  for (const branch of ["stable", "5.0", "release/2/x", "release/old"]) await commit(branch);
  await commit("develop", "Test what goes into develop", { [CI]: "on: {pull_request: {branches: develop}}" });
  const pages = await pushFiles(trunk, { page: "x" }, { ref: "refs/notes/x", parents: [] });
  await move({ pages });
  expect(await pulls()).toEqual(["1 release/old>main open"]);
});

test("a push of four new branches opens none, and a later push to one of them does", async () => {
  const { trunk, commit, move, pulls } = await repo();
  const work = await pushFiles(trunk, { a: "2" }, { ref: "refs/notes/work" });
  await move({ a: work, b: work, c: work, d: work });
  expect(await pulls()).toEqual([]);
  await move({ e: work, f: work, g: work });
  await commit("a");
  expect(await pulls()).toEqual(["1 e>main open", "2 f>main open", "3 g>main open", "4 a>main open"]);
});

test("it ends as merged or closed by what the pushes did, however late anyone looks", async () => {
  const { commit, move, pulls } = await repo();
  await move({ main: await commit("merged") });
  await move({ main: await commit("merged-and-deleted"), "merged-and-deleted": null });
  await commit("deleted");
  await move({ deleted: null });
  await commit("reset");
  await move({ reset: await commit("main") });
  await commit("merged", "More");
  expect(await pulls()).toEqual([
    "1 merged>main merged",
    "2 merged-and-deleted>main merged",
    "3 deleted>main closed",
    "4 reset>main closed",
    "5 merged>main open",
  ]);
});

test("a branch that is set to its rebased copy in the base is merged", async () => {
  const { commit, move, pulls } = await repo();
  await commit("topic", "The same change");
  await commit("main");
  await move({ topic: await commit("main", "The same change") });
  expect(await pulls()).toEqual(["1 topic>main merged"]);
});

test("one that is closed by hand stays closed through pushes, until it is reopened or its branch is made anew", async () => {
  const { commit, move, pulls, tracker, trunk } = await repo();
  const close = async (number: number) =>
    (await tracker()).change((state) => closePull(selectPull(trunk, state, { number }), cause));
  await commit("topic");
  await close(1);
  const tip = await commit("topic", "More");
  expect(await pulls()).toEqual(["1 topic>main closed"]);
  const reopened = await (await tracker()).change((state) => reopenPull(trunk, state, state.pulls[0], cause));
  expect(reopened.pulls).toMatchObject([{ state: "open", headSha: tip, closedAt: null }]);
  await close(1);
  await move({ topic: null });
  await commit("topic");
  expect(await pulls()).toEqual(["1 topic>main closed", "2 topic>main open"]);
});

test("manual mode applies only to later pushes, and a pull request can go against any base", async () => {
  const { commit, move, pulls, tracker, trunk } = await repo();
  await commit("before");
  await (await tracker()).setMode("manual");
  await commit("after");
  await (await tracker()).setMode("auto");
  await (await tracker()).change((state) => createPull(trunk, state, { head: "after", base: "before" }, cause));
  await commit("after", "More");
  expect(await pulls()).toEqual(["1 before>main open", "2 after>before open"]);
  await move({ before: null });
  expect(await pulls()).toEqual(["1 before>main closed", "2 after>before closed"]);
});

test("a run on the default branch is trusted only for a pull request that was merged into it", () => {
  const trusted = (state: string, base: string) =>
    trustedRefOf({ ref: "refs/heads/main", pullRequest: { number: 1, state, base } });
  expect(trusted("merged", "main")).toBe("refs/heads/main");
  expect([trusted("merged", "mine"), trusted("closed", "main")]).toEqual(["refs/pull/1/merge", "refs/pull/1/merge"]);
});

test("numbers go on after those of a copied GitHub repository", async () => {
  const { commit, move, first, pulls } = await repo();
  await move({ "41/head": first }, "refs/pull/");
  await commit("topic");
  expect(await pulls()).toEqual(["42 topic>main open"]);
});

test("after a merge on GitHub, only new work opens another, under its own title", async () => {
  const { commit, move, pulls, tracker } = await repo();
  await commit("topic", "First", { a: "2" });
  await pulls();
  await move({ "1/merged": await commit("topic", "Second", { a: "3" }) }, "refs/trunks/pull/");
  await commit("main", "First (#1)", { a: "3" });
  expect(await pulls()).toEqual(["1 topic>main merged"]);
  await commit("topic", "Changes nothing", { a: "3" });
  expect(await pulls()).toEqual(["1 topic>main merged"]);
  await move({ topic: (await (await tracker()).current()).pulls[0].headSha });
  await commit("topic", "Third", { a: "4" });
  expect((await (await tracker()).current()).pulls[1]).toMatchObject({ state: "open", title: "Third" });
});

test("clients that look at once record each pull request once, and one that may only read sees them too", async () => {
  const { root, commit, pulls, tracker } = await repo();
  await commit("one");
  await commit("two");
  const refuse = () => Promise.reject(new TrunksError("denied", "read only"));
  const reader = await tracker({ ...root, create: refuse, write: refuse });
  expect((await reader.current()).pulls).toHaveLength(2);
  expect(reader.ci.pulls.head.number).toBe(-1);
  await Promise.all([pulls(), pulls(), pulls()]);
  expect(await pulls()).toEqual(["1 one>main open", "2 two>main open"]);
  expect((await reader.ci.pulls.refresh()).lastActivity).toEqual({ entry: 0, index: 1 });
});
