import { cpSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { scratch } from "../support/machine.ts";
import { localTrunk } from "../support/trunk.ts";

const WORKFLOW = `on: {push: {branches: [main]}, pull_request: {}}
jobs: {a: {runs-on: self-hosted, steps: [run: "true"]}}
`;

/** A repo with one run of main and one of a pull request. */
async function builtRepo() {
  const { root, repo } = await localTrunk();
  await repo.commit({ ".github/workflows/ci.yml": WORKFLOW });
  await repo.git("push", "origin", "main");
  await repo.git("switch", "--create", "topic");
  let changes = 0;
  const push = async () => {
    await repo.commit({ file: `${++changes}` });
    await repo.git("push", "origin", "topic");
  };
  await push();
  await repo.trunks("runner", "--once");
  const runs = async () =>
    (await repo.json("actions", "list")).data.map(({ event, conclusion }) => `${event} ${conclusion}`);
  return { repo, push, runs, ci: join(root, "trunks", "app.ci") };
}

function emptyLastEntry(folder: string) {
  const entries = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((key) =>
    /journal\/\d+\/\d+$/.test(key),
  );
  writeFileSync(join(folder, entries.sort().at(-1) ?? ""), "");
}

const THREE_RUNS = ["pull_request success", "pull_request success", "push success"];

test.each([[["runs"]], [["pulls"]], [["runs", "pulls"]]])(
  "check finds damage in %j, and repairs it once told to",
  async (parts) => {
    const { repo, push, runs, ci } = await builtRepo();
    await repo.trunks("check");
    for (const part of parts) emptyLastEntry(join(ci, part));
    const found = await repo.try("trunks", "check", "--json");
    expect([found.status, JSON.parse(found.stdout).problems.length]).toEqual([1, parts.length]);

    const asked = await repo.try("trunks", "check", "--repair");
    expect(asked.stderr).toMatch(/Trunks will:[\s\S]*What is gone:[\s\S]*add --yes/);
    expect((await repo.try("trunks", "check")).status).toBe(1);

    await repo.trunks("check", "--repair", "--yes");
    await push();
    expect((await repo.try("trunks", "runner", "--once")).stderr).not.toContain("trunks:");
    expect(await runs()).toEqual(THREE_RUNS);
    expect((await repo.json("pr", "list")).data).toMatchObject([
      { number: parts.includes("pulls") ? 2 : 1, head: "topic" },
    ]);
  },
);

test("a pull request is built again after its journal alone was restored", async () => {
  const { repo, push, runs, ci } = await builtRepo();
  const backup = scratch();
  cpSync(join(ci, "pulls"), backup, { recursive: true });
  for (let count = 0; count < 2; count++) await push().then(() => repo.trunks("runner", "--once"));
  rmSync(join(ci, "pulls"), { recursive: true });
  cpSync(backup, join(ci, "pulls"), { recursive: true });
  await push();
  expect((await repo.try("trunks", "runner", "--once")).stderr).toContain("pull requests have gone back");
  const sha = await repo.git("rev-parse", "HEAD");
  expect((await runs())[0]).toBe("pull_request success");
  expect((await repo.json("pr", "list")).data).toMatchObject([{ sha }]);
  await repo.trunks("actions", "watch");
});
