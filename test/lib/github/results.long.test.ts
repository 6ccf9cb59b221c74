import { expect, test } from "vitest";
import { usingTrunk } from "../../../lib/trunk/select.ts";
import { shared } from "../../support/backends.ts";
import { startEmulator, TOKEN } from "../../support/github.ts";
import { bothSides } from "./fixtures.ts";

const emulator = shared(startEmulator);
const GREEN = { requireSuccess: true, branches: ["good", "bad", "untested"] };

test("require-success waits for a runner, for runs to end and to be green; each result is written once", async () => {
  const { laptop, github, mirror, branch, push } = await bothSides(await emulator());
  const workflow = (command: string) => ({
    ".trunks/workflows/ci.yml": `{ name: CI 🚀, on: push, jobs: { a: { runs-on: linux, steps: [run: "${command}"] } } }`,
  });
  const good = await branch("good", "main", "Good", workflow("true"));
  const bad = await branch("bad", "main", "Bad", workflow("false"));
  await branch("untested", "main", "No workflow");
  await push();
  const messages = async () => Object.values(await mirror(GREEN)).map(({ status, message }) => message ?? status);

  const unseen = "No runner has seen its push yet.";
  expect(await messages()).toEqual([unseen, unseen, "No workflow has run for it."]);
  await laptop.trunks("runner", "--once", "--concurrency", "0");
  const unfinished = expect.stringMatching(/^Run \d has not finished/);
  expect(await messages()).toEqual([unfinished, unfinished, "No workflow has run for it."]);
  expect(await github.refs()).toEqual([]);
  await mirror({ branches: ["bad"] });

  await laptop.trunks("runner", "--once");
  expect(await messages()).toEqual(["up_to_date", "pushed", "No workflow has run for it."]);
  await mirror(GREEN);
  expect(github.statuses).toMatchObject([
    { sha: bad, context: "trunks / CI", state: "pending" },
    { sha: bad, state: "failure" },
    { sha: good, state: "success" },
  ]);

  // An App that may write checks but not statuses.
  github.hasStatuses = false;
  for (const written of [1, 0]) {
    expect((await mirror({ branches: ["good"] })).good).toMatchObject({ errors: [], results: { length: written } });
  }
  expect(github.requests.filter(({ method, path }) => method === "POST" && path.endsWith("/check-runs"))).toMatchObject(
    [{ body: { head_sha: good, name: "trunks / CI", conclusion: "success" } }],
  );
});

test("workflows whose names differ only in an emoji, and branches at one commit, do not overwrite each other", async () => {
  const { laptop, github, mirror, branch, push } = await bothSides(await emulator());
  const workflow = (name: string, command: string) =>
    `{ name: ${name}, on: push, jobs: { a: { runs-on: linux, steps: [run: "${command}"] } } }`;
  await branch("one", "main", "Work", {
    ".trunks/workflows/a.yml": workflow("CI 🐢", "false"),
    ".trunks/workflows/b.yml": workflow("CI 🚀", "true"),
  });
  await push();
  await laptop.git("push", "--quiet", "origin", "one:refs/heads/another");
  await laptop.trunks("runner", "--once");

  for (const _ of [1, 2]) await mirror();
  expect(github.statuses.map(({ context, description }) => `${context}: ${description}`).sort()).toEqual([
    "trunks / .trunks/workflows/a.yml: Run 3 failed",
    "trunks / .trunks/workflows/b.yml: Run 4 succeeded",
  ]);
});

test("a run that mirrors is judged by its own failures, and never sends a newer commit than it tested", async () => {
  const { laptop, github, branch, push, storage } = await bothSides(await emulator());
  const step = (more: string) =>
    `{ if: always(), uses: trunks/mirror@v1, with: { github-repository: ${github.name}, github-server-url: "${github.serverUrl}", token: "\${{ secrets.TOKEN }}", ${more} } }`;
  const workflow = (steps: string) => ({
    ".trunks/workflows/ci.yml": `{ on: push, permissions: write-all, jobs: { a: { runs-on: linux, steps: [${steps}] } } }`,
  });
  const red = await branch(
    "red",
    "main",
    "Red",
    workflow(`run: "false", ${step("require-success: true")}, ${step("")}`),
  );
  await branch("moved", "main", "Old", workflow(step("")));
  await push();
  await branch("moved", "moved", "New [skip ci]");
  await push();
  await laptop.with({ TOKEN }).trunks("runner", "--once", "--secret", "TOKEN");

  const logs = (await Promise.all(["1", "2"].map((id) => laptop.trunks("actions", "logs", "--id", id)))).join("\n");
  expect(logs).toMatch(/moved: skipped. It has moved since this run began/);
  expect(logs).toMatch(/red: skipped. Run \d failed[\s\S]*red: pushed/);
  expect(await github.refs()).toEqual(["refs/heads/red"]);
  expect(github.statuses).toMatchObject([{ sha: red, state: "failure" }]);
  const refs = await usingTrunk({ storage, repo: "app" }, async ({ state }) => [...state.refs]);
  expect(refs.filter(([name]) => name.startsWith("refs/trunks/github/"))).toEqual([[expect.any(String), { id: red }]]);
});
