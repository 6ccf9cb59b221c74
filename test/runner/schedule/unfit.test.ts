import { expect, test } from "vitest";
import { TrunksError } from "../../../lib/errors.ts";
import type { Execute } from "../../../runner/schedule/contract.ts";
import { type Fleet, inFleet, job, MINUTE, SECOND, workflow } from "./fleet.ts";

const ONE_JOB = workflow({ a: job() });

test(
  "a runner with a full disk plans runs, says once why it takes no job, and takes it when there is room",
  inFleet(async (fleet) => {
    await fleet.push(ONE_JOB);
    let problem: string | undefined = "the disk is full";
    await expect(fleet.once({ machineProblem: () => problem })).rejects.toThrow(
      "another runner, since the disk is full",
    );
    const runner = fleet.start({ machineProblem: () => problem });
    await fleet.pass(MINUTE);
    expect([await fleet.states(), runner.warnings]).toEqual([["queued"], [expect.stringContaining("takes no jobs")]]);
    problem = undefined;
    await fleet.completed();
    expect(await fleet.states()).toEqual(["success"]);
  }),
);

test.each([
  [false, 1],
  [true, 2],
])("a job that is handed back goes to another runner (it had started: %s)", (hasStarted, attempt) =>
  inFleet(async (fleet) => {
    await fleet.push(ONE_JOB);
    const execute: Execute = async () => ({
      conclusion: "failure",
      outputs: {},
      handBack: { reason: "full", hasStarted },
    });
    const full = fleet.start({ execute });
    await fleet.pass(10 * SECOND);
    expect(full.warnings).toEqual(["run 1, job a is handed back: full."]);
    await fleet.once();
    expect(await fleet.run()).toMatchObject({ conclusion: "success", jobs: [{ attempt, runner: "r2" }] });
  })(),
);

/** From now on, the storage answers a write of a key that exists with `answer`, and keeps what it has. */
function lockKeys({ root }: Fleet, answer: () => Promise<void>) {
  root.write = async (key, body) => ((await root.create(key, body)) ? undefined : answer());
}

const deny = () => Promise.reject(new TrunksError("denied", "the object is locked."));

test.each([
  ["refuses", deny],
  ["ignores", async () => {}],
])("a runner does not start on a storage that %s overwrites", (_, answer) =>
  inFleet(async (fleet) => {
    await fleet.push(ONE_JOB);
    lockKeys(fleet, answer);
    await expect(fleet.start().ended).rejects.toThrow(/does not let a key be overwritten[\s\S]*versioning/);
    expect(fleet.executions).toEqual([]);
  })(),
);

test(
  "a runner takes no more jobs once its storage has been locked",
  inFleet(async (fleet) => {
    const runner = fleet.start();
    await fleet.pass(SECOND);
    lockKeys(fleet, deny);
    await fleet.push(workflow({ a: job("sleep 100") }));
    await fleet.pass(3 * MINUTE);
    expect([fleet.executions.length, await fleet.jobs()]).toEqual([1, { a: "queued" }]);
    expect(runner.warnings).toContain("the object is locked.");
  }),
);
