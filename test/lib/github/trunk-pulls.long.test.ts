import { expect, test } from "vitest";
import { shared } from "../../support/backends.ts";
import { startEmulator } from "../../support/github.ts";
import { bothSides, PULL_REQUESTS } from "./fixtures.ts";

const emulator = shared(startEmulator);

type Sides = Awaited<ReturnType<typeof bothSides>>;

const pullsIn = async ({ laptop }: Sides) =>
  (await laptop.json("pr", "list", "--state", "all")).data.map(({ title, state }) => `${title}: ${state}`).reverse();

/** Merges pull request 1 on GitHub as one new commit, or as copies of its commits. */
async function mergeOnGitHub({ github }: Sides, how: "squash" | "rebase", { keepBranch = false } = {}) {
  const [base, head] = [await github.tip("main"), await github.tip("topic")];
  await github.finish(1, "merge");
  let tip = base as string;
  const commits =
    how === "squash" ? [head] : (await github.bare.git("rev-list", "--reverse", `${base}..${head}`)).split("\n");
  for (const commit of commits)
    tip = await github.bare.git("commit-tree", `${commit}^{tree}`, "-p", tip, "-m", `Merged ${commit}`);
  await github.bare.git("update-ref", "refs/heads/main", tip);
  if (keepBranch) await github.bare.git("update-ref", "refs/heads/topic", head as string);
}

test("pull request runs make a branch finished, are reported on its head, and a conflict holds it back", async () => {
  const { github, mirror, branch, push, laptop } = await bothSides(await emulator());
  const workflow = (name: string, events: string) =>
    `name: ${name}\non: ${events}\njobs:\n  a: {runs-on: self-hosted, steps: [{uses: actions/checkout@v4}, {run: test ! -e broken}]}\n`;
  const start = await branch("main", "main", "CI", {
    ".github/workflows/both.yml": workflow("Both", "{push: {branches-ignore: [broken]}, pull_request: {}}"),
    ".github/workflows/test.yml": workflow("Test", "pull_request"),
  });
  await branch("main", "main", "Moves on", { shared: "main" });
  await push();
  const good = await branch("good", start, "Good");
  await branch("broken", start, "Broken", { broken: "" });
  await branch("conflict", start, "Conflict", { shared: "other" });
  await push();
  await laptop.trunks("runner", "--once");

  expect(await mirror({ requireSuccess: true })).toMatchObject({
    good: { status: "pushed" },
    broken: { status: "skipped", message: expect.stringMatching(/failed/) },
    conflict: { status: "skipped", message: expect.stringMatching(/conflicts with main in shared/) },
  });
  const onHead = github.statuses.filter(({ sha }) => sha === good).map(({ context, state }) => `${context}: ${state}`);
  expect(onHead.sort()).toEqual([
    "trunks / Both (pull_request): success",
    "trunks / Both: success",
    "trunks / Test: success",
  ]);
});

test("GitHub's pull request takes title, body, base and draft from the trunk's, and a closed one opens none", async () => {
  const { github, mirror, branch, push, laptop } = await bothSides(await emulator());
  await branch("release", "main", "Release");
  await branch("unwanted", "main", "Unwanted");
  await branch("a-fix", "release", "Fix");
  await push();
  await laptop.trunks("pr", "create", "--base", "release", "--title", "Mend it", "--body", "Because.", "--draft");
  await laptop.trunks("pr", "close", "unwanted");
  await github.rest("POST", "/git/refs", {
    ref: "refs/heads/release",
    sha: (await github.rest("GET", "/git/ref/heads/main")).object.sha,
  });
  const reports = await mirror({ ...PULL_REQUESTS, branches: ["a-fix", "unwanted"] });
  expect(reports.unwanted).toMatchObject({
    pull_request: null,
    message: expect.stringMatching(/in the trunk is closed|now starts/),
  });
  expect(await github.pulls()).toMatchObject([
    { title: "Mend it", body: expect.stringMatching(/^Because\.\n/), draft: true, base: { ref: "release" } },
  ]);
  await laptop.trunks("pr", "edit", "--title", "Mend it well");
  await mirror({ ...PULL_REQUESTS, branches: ["a-fix"] });
  expect(await github.pulls()).toMatchObject([{ title: "Mend it well" }]);
});

test.each(["squash", "rebase"] as const)(
  "after a %s on GitHub it is merged, and only new work is proposed",
  async (how) => {
    const sides = await bothSides(await emulator());
    const { github, mirror, branch, push, laptop } = sides;
    await branch("topic", "main", "First");
    await branch("topic", "topic", "Second");
    await push();
    await mirror(PULL_REQUESTS);
    await mergeOnGitHub(sides, how);
    await mirror({ ...PULL_REQUESTS, pull: true, dryRun: true });
    expect(await pullsIn(sides)).toEqual(["First: open"]);
    await mirror({ ...PULL_REQUESTS, pull: true });
    expect(await pullsIn(sides)).toEqual(["First: merged"]);

    await laptop.git("pull", "--quiet", "--no-rebase", "--no-edit", "origin", "main");
    await laptop.git("push", "--quiet", "origin", "topic");
    expect((await mirror(PULL_REQUESTS)).topic).toMatchObject({ status: "skipped", pull_request: { state: "merged" } });
    expect([await pullsIn(sides), (await github.pulls()).length]).toEqual([["First: merged"], 1]);

    for (const message of ["Third", "Fourth"]) {
      await branch("topic", "topic", message);
      await laptop.git("push", "--quiet", "origin", "topic");
      await mirror(PULL_REQUESTS);
    }
    expect(await pullsIn(sides)).toEqual(["First: merged", "Third: open"]);
    expect((await github.pulls())[1]).toMatchObject({
      title: "Third",
      body: expect.stringMatching(/^- \w{7} Third\n- \w{7} Fourth\n\n/),
    });
  },
);

test("work that was pushed before the mirror heard of the merge moves to a new pull request with its own title", async () => {
  const sides = await bothSides(await emulator());
  const { github, mirror, branch, push, laptop } = sides;
  await branch("topic", "main", "First");
  await push();
  await laptop.trunks("pr", "create", "--title", "By hand");
  await mirror(PULL_REQUESTS);
  await mergeOnGitHub(sides, "squash", { keepBranch: true });
  await branch("topic", "topic", "Later");
  await push();
  for (const _ of [1, 2]) await mirror(PULL_REQUESTS);
  expect(await pullsIn(sides)).toEqual(["By hand: merged", "Later: open"]);
  expect(await github.pulls()).toMatchObject([{ title: "By hand" }, { title: "Later", state: "open" }]);
});
