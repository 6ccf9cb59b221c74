import { expect, test } from "vitest";
import { rerun } from "../../../lib/ci/rerun.ts";
import { selectJobs } from "../../../lib/ci/select-jobs.ts";
import { inFleet, job, workflow } from "../../runner/schedule/fleet.ts";

const JOBS = Object.entries({
  "test.1": "Unit (20)",
  "test.2": "Unit (22)",
  "test-docs": "Unit docs",
  "ship.1/build": "Ship (eu) / build",
  "ship.2/build": "Ship (us) / build",
}).map(([key, name]) => ({ key, name }));

test.for([
  ["test", "test.1 test.2"],
  ["Unit", "test.1 test.2"],
  ["test.2", "test.2"],
  ["Unit (20)", "test.1"],
  ["ship/build", "ship.1/build ship.2/build"],
  ["ship.2", "ship.2/build"],
  ["Ship (eu)", "ship.1/build"],
  ["tes", ""],
  ["", ""],
])("the job %j means %j", ([wanted, keys]) => {
  expect(
    selectJobs(JOBS, wanted)
      .map(({ key }) => key)
      .join(" "),
  ).toBe(keys);
});

test(
  "one job of a fail-fast matrix runs again beside a failure that is kept, and the run stays failed",
  inFleet(async (fleet) => {
    const flaky = job(
      "${{ github.run_attempt == 1 && 'sleep 5 fail' || 'sleep 5' }}",
      "strategy: {matrix: {n: [1, 2]}}",
    );
    await fleet.push(workflow({ lint: job(), test: flaky, ship: job("sleep 1", "needs: test") }));
    await fleet.once({ concurrency: 3 });
    const again = async (options) => {
      const before = fleet.executions.length;
      await rerun(await fleet.ci(), "1", { actor: "Ann", ...options });
      await fleet.once({ concurrency: 3 });
      return [
        ...fleet.executions
          .slice(before)
          .map(({ job }) => job)
          .sort(),
        (await fleet.run()).conclusion,
      ];
    };
    const ended = await fleet.jobs();
    const [failed, other] = ended["test.1"] === "failure" ? ["test.1", "test.2"] : ["test.2", "test.1"];
    expect(await fleet.log("1", { failed: true })).toContain("sleep 5 fail on r1");
    expect(await fleet.log("1", { failed: true, job: "lint" })).toEqual([]);

    await expect(again({ job: "tests" })).rejects.toThrow('has no job "tests"');
    await expect(again({ job: "lint", failed: true })).rejects.toThrow("has not failed");
    expect(await again({ job: "lint" })).toEqual(["lint", "failure"]);
    expect(await again({ job: other })).toEqual([other, "failure"]);
    expect(await fleet.jobs()).toMatchObject({ [other]: "success", [failed]: "failure", ship: "skipped" });
    expect(await again({ job: "test" })).toEqual(["ship", "test.1", "test.2", "success"]);
    expect(await fleet.run()).toMatchObject({ attempt: 4 });
  }),
);
