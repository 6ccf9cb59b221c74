import { expect, test } from "vitest";
import { until } from "../support/machine.ts";
import { localTrunk } from "../support/trunk.ts";

const workflow = (name: string, script: string) => ({
  [`.trunks/workflows/${name}.yml`]: `name: ${name}\non: push\njobs:\n  a:\n    runs-on: self-hosted\n    steps:\n      - run: ${script}\n`,
});

test("watch is green only when every run of the commit that is checked out has passed", async () => {
  const { repo } = await localTrunk();
  await repo.commit({ ...workflow("ci", "test $GITHUB_RUN_ATTEMPT = 2"), ...workflow("docs", "echo fine") });
  const pushed = await repo.try("git", "push", "origin", "main");
  expect(pushed.stderr).toMatch(/^trunks: queued for a runner, which will check 2 workflows .* trunks actions watch$/m);
  const watching = repo.start("trunks", ["actions", "watch", "--json"]);
  await until(() => watching.output.stderr.includes("No runner is online"));
  await repo.trunks("runner", "--once");
  const { status, stdout } = await watching.ended;
  expect([status, JSON.parse(stdout)]).toMatchObject([1, { object: "run", workflow: "ci", conclusion: "failure" }]);
  expect(await repo.trunks("status")).toMatch(/^checks +failure: run 1 of ci$/m);

  await repo.trunks("actions", "rerun", "--failed");
  await repo.trunks("runner", "--once");
  expect(await repo.trunks("actions", "watch")).toMatch(/^Result of commit \w+: success$/m);
  await repo.commit({ file: "new" });
  expect(await repo.try("trunks", "actions", "watch")).toMatchObject({
    status: 1,
    stdout: "",
    stderr: expect.stringContaining("it has not been pushed"),
  });
});
