import { expect, test } from "vitest";
import { Trunks } from "../../lib/sdk/index.ts";
import type { Shell } from "../support/machine.ts";
import { localTrunk, traced } from "../support/trunk.ts";

const WORKFLOWS = {
  ".github/workflows/ci.yml": `name: ci
on: {push: {branches: [main]}}
jobs:
  test:
    runs-on: self-hosted
    strategy: {fail-fast: false, matrix: {n: [1, 2]}}
    steps:
      - run: echo prepared-$((\${{ matrix.n }}))
      - run: echo tested-$((\${{ matrix.n }})); test \${{ matrix.n }} = 1
`,
  ".github/workflows/docs.yml": `name: docs
on: {push: {branches: [main]}}
jobs:
  build:
    runs-on: self-hosted
    steps: [run: echo built]
`,
};

async function afterFailure() {
  const trunk = await localTrunk();
  const sha = await trunk.repo.commit(WORKFLOWS);
  await trunk.repo.git("push", "origin", "main");
  await trunk.repo.trunks("runner", "--once");
  return { ...trunk, sha };
}

const actions = (shell: Shell, line: string) => shell.try("trunks", "actions", ...line.split(" "));
const refused = (status: number, text: string) => ({ status, stdout: "", stderr: expect.stringContaining(text) });

test("show, logs and watch are about the commit in a work tree, and watch about the newest push outside", async () => {
  const { repo, home, sha } = await afterFailure();
  expect(await repo.json("actions", "show")).toEqual(await repo.json("actions", "show", "1"));
  expect(await repo.trunks("actions", "show")).toMatch(/Run 1 of ci: failure.*Run 2 of docs: success/s);
  expect(await repo.trunks("actions", "logs", "--follow")).toMatch(/^docs \/ build \| built$/m);
  expect(await repo.trunks("actions", "logs", "--job", "build")).toMatch(/^docs \| built$/m);
  expect((await repo.trunks("actions", "logs", "--failed")).match(/\w+ed-\d/g)).toEqual(["tested-2"]);
  expect((await repo.trunks("actions", "logs", "1", "--job", "test")).match(/^.*tested-\d/gm)).toEqual([
    "test (1) | tested-1",
    "test (2) | tested-2",
  ]);
  expect(await actions(repo, "logs 2 --failed")).toMatchObject(refused(0, "No job has failed"));
  expect(await actions(repo, "watch 2")).toMatchObject({ status: 0 });
  expect(await actions(home, "watch --repo app")).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("of ci"),
  });

  await repo.git("switch", "--create", "topic");
  await repo.commit({ file: "new" });
  await repo.git("push", "origin", "topic");
  expect(await actions(repo, "show")).toMatchObject(refused(1, "No runner is online"));
  await repo.trunks("runner", "--once");
  for (const command of ["watch", "show", "logs"]) {
    expect(await actions(repo, command)).toMatchObject(refused(1, "topic is left out by branches: [main]"));
  }
  expect(await actions(home, "watch --repo app")).toMatchObject(refused(1, "the newest push"));
  expect(await repo.json("actions", "show", "--sha", sha.slice(0, 8))).toMatchObject({ id: "1" });
});

test("status and the list of branches give each tip's result, in the SDK too", async () => {
  const { repo, root } = await afterFailure();
  const failure = { state: "failure", message: "failure: run 1 of ci", runs: ["2", "1"] };
  expect((await repo.json("status")).checks).toEqual(failure);
  await repo.git("switch", "--create", "topic");
  await repo.commit({ file: "new" });
  expect(await repo.trunks("status")).toContain("no run: the commit has not been pushed");
  await repo.git("push", "origin", "topic");
  expect(await repo.trunks("branch", "list")).toMatch(/^main .* failure: run 1 of ci\ntopic .* pending: no runner/m);

  const trunks = new Trunks({ storage: `local://${root}`, repo: "app" });
  expect((await trunks.branches.list()).data).toMatchObject([{ checks: failure }, { checks: { state: "pending" } }]);
  expect((await trunks.branches.get({ name: "main" })).checks).toEqual(failure);
  expect(await trunks.runs.list({ branch: "main" })).toMatchObject({ total_count: 2 });
  const jobs = new Set<string>();
  for await (const { job } of trunks.runs.logs({ id: "1", job: "test", failed: true })) jobs.add(job);
  expect([...jobs]).toEqual(["test.2"]);
});

test("a bad run, job or branch is refused and changes nothing", async () => {
  const { repo, home } = await afterFailure();
  const before = await repo.json("actions", "list");
  for (const [line, status, text] of [
    ["show 9", 1, 'no run "9"'],
    ["watch x", 1, 'no run "x"'],
    ["rerun 1 --id 2", 2, "only once"],
    ["rerun 1 2", 2, "too many arguments"],
    ["rerun 1 --job nope", 1, 'no job "nope"'],
    ["rerun 1 --job=", 2, "must not be empty"],
    ["rerun", 2, "Say which: 1 (ci), 2 (docs)"],
    ["cancel", 1, "no run that is unfinished"],
    ["logs --job nope", 1, 'no job "nope"'],
    ["watch 1 --sha main", 2, "not both"],
    ["watch --sha nope", 1, "nope"],
    ["list --branch a..b", 2, "not a legal branch name"],
    ["list --branch nope", 1, 'no branch "nope"'],
  ] as const) {
    expect(await actions(repo, line), line).toMatchObject(refused(status, text));
  }
  expect(await actions(home, "rerun --repo app")).toMatchObject(refused(2, "give the run's id"));
  expect(await repo.json("actions", "list")).toEqual(before);

  expect(await repo.json("actions", "rerun", "--job", "build")).toMatchObject({ id: "2", attempt: 2 });
  expect(await repo.json("actions", "cancel")).toMatchObject({ id: "2", conclusion: "cancelled" });
});

test("a push says one true line about CI, and makes no request for it", async () => {
  const { repo } = await localTrunk();
  const said = async (...args: string[]) =>
    (await repo.try("git", "push", ...args)).stderr.match(/^trunks: .*/gm) ?? [];
  const change = (message = "change") => repo.commit({ file: String(Math.random()) }, message);
  await change();
  expect(await said("origin", "main")).toEqual([]);
  await repo.commit(WORKFLOWS);
  expect(await said("--dry-run", "origin", "main")).toEqual([]);
  expect(await said("origin", "main")).toEqual([expect.stringMatching(/2 workflows .*: trunks actions watch$/)]);
  expect(await said("origin", "main")).toEqual([]);

  const earlier = await change();
  await change("wip [skip ci]");
  expect(await said("origin", "HEAD~:refs/heads/topic")).toEqual([
    expect.stringContaining(`--sha ${earlier.slice(0, 12)}`),
  ]);
  expect(await said("origin", "main")).toEqual(["trunks: CI will skip this push: the commit message says [skip ci]."]);
  await change();
  expect(await said("-o", "ci.skip", "origin", "main")).toEqual([expect.stringContaining("-o ci.skip")]);
  expect(await said("origin", ...[1, 2, 3, 4].map((n) => `HEAD:refs/tags/v${n}`))).toEqual([
    expect.stringContaining("over 3 tags"),
  ]);
  expect(await said("trunks://primary/fork", "main")).toEqual([
    expect.stringContaining("--storage primary --repo fork"),
  ]);
  expect(await said("origin", ":topic")).toEqual([]);
  await repo.trunks("branch", "protect", "main");
  expect(await said("--force", "origin", `${earlier}:main`)).toEqual([]);

  await change();
  expect(await said("--quiet", "origin", "main")).toEqual([]);
  await change();
  const quiet = await traced(repo, "push", "--quiet", "origin", "main");
  await change();
  expect((await traced(repo, "push", "origin", "main")).requests).toBe(quiet.requests);
});
