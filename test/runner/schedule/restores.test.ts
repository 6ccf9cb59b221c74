import { describe, expect, test } from "vitest";
import { commitResult } from "../../../lib/ci/commit-result.ts";
import { listRuns } from "../../../lib/ci/list.ts";
import { listTriggers } from "../../../lib/ci/triggers.ts";
import { backUp, jobsRun, pushNamed } from "./backups.ts";
import { type Fleet, inFleet, MINUTE, type Runner, SECOND } from "./fleet.ts";

const RESTORE = expect.stringContaining("restore from a backup");

async function runsOf(fleet: Fleet, page = {}) {
  const { data, total_count } = await listRuns(await fleet.ci(), page);
  return { ids: data.map(({ id }) => Number(id)), numbers: data.map(({ number }) => number), total_count };
}

describe.each(["running", "new"])("a runner that is %s", (kind) => {
  /** Builds a, takes a backup, builds b and c, restores the backup, and pushes the commits of `later` together. */
  async function restoreAndPush(fleet: Fleet, prefix: string, later: string[]) {
    const running = kind === "running" ? fleet.start() : undefined;
    const work = async (): Promise<Runner> => (running ? fleet.pass(15 * SECOND).then(() => running) : fleet.once());
    await pushNamed(fleet, "a");
    await work();
    const restore = await backUp(fleet, prefix);
    await pushNamed(fleet, "b");
    await pushNamed(fleet, "c");
    await work();
    await restore();
    for (const name of later) await pushNamed(fleet, name);
    const warnings = [...(await work()).warnings];
    expect((await fleet.once()).warnings).toEqual([]);
    return warnings;
  }

  test.each([[["x"]], [["x", "y"]], [["x", "y", "z"]]])("builds %j, pushed to a trunk that was restored", (later) =>
    inFleet(async (fleet) => {
      expect(await restoreAndPush(fleet, "app.trunk/", later)).toEqual([RESTORE]);
      expect(jobsRun(fleet)).toBe(`a b c ${later.join(" ")}`);
      const { data, total_count } = await listTriggers(await fleet.ci());
      expect(data.map(({ runs }) => runs.join()).reverse()).toEqual(["1", ...later.map((_, index) => `${index + 4}`)]);
      expect(total_count).toBe(later.length + 1);
    })(),
  );

  test(
    "builds again what restored CI state has forgotten, and gives no id or number out twice",
    inFleet(async (fleet) => {
      expect(await restoreAndPush(fleet, "app.ci/", ["x"])).toEqual([expect.stringMatching(/backup.*gone: 2 to 3/)]);
      expect(jobsRun(fleet)).toBe("a b c b c x");
      expect(await runsOf(fleet)).toEqual({ ids: [6, 5, 4, 1], numbers: [6, 5, 4, 1], total_count: 4 });
      expect((await runsOf(fleet, { offset: 2, limit: 2 })).ids).toEqual([4, 1]);
      await expect(fleet.run("2")).rejects.toThrow("It was lost");
    }),
  );

  test(
    "goes on after the whole storage was restored",
    inFleet(async (fleet) => {
      // A runner that remembers nothing finds a storage that is consistent.
      expect(await restoreAndPush(fleet, "", ["x"])).toEqual(kind === "running" ? [RESTORE, RESTORE] : []);
      expect([jobsRun(fleet), await fleet.states()]).toEqual(["a b c x", ["success", "success"]]);
    }),
  );
});

test(
  "pushes that were consumed together with lost ones are not built again, through two restores",
  inFleet(async (fleet) => {
    await pushNamed(fleet, "a");
    const restore = await backUp(fleet, "app.trunk/");
    for (const names of [["b"], ["c", "d"], ["e"]]) {
      for (const name of names) await pushNamed(fleet, name);
      await fleet.once();
      await restore();
    }
    expect(jobsRun(fleet)).toBe("a b c d e");
  }),
);

test(
  "a job that is under way when its claim is restored away is stopped, and runs again",
  inFleet(async (fleet) => {
    fleet.start();
    await pushNamed(fleet, "a");
    await fleet.completed();
    await fleet.pass(SECOND);
    const restore = await backUp(fleet, "app.ci/");
    await pushNamed(fleet, "b", 60);
    await fleet.pass(5 * SECOND);
    await restore();
    await fleet.pass(2 * MINUTE);
    expect([jobsRun(fleet), fleet.peak(), await fleet.states()]).toEqual(["a b b", 1, ["success", "success"]]);
  }),
);

test(
  "a queued run whose commit was restored away fails, and holds nothing up",
  inFleet(async (fleet) => {
    await pushNamed(fleet, "a");
    const restore = await backUp(fleet, "app.trunk/");
    await pushNamed(fleet, "b");
    await fleet.once({ concurrency: 0 });
    await restore();
    const sha = await pushNamed(fleet, "x");
    expect(await commitResult(await fleet.ci(), sha)).toMatchObject({ state: "pending", planned: false });
    await fleet.once();
    expect([jobsRun(fleet), await fleet.states()]).toEqual(["a x", ["success", "failure", "success"]]);
  }),
);
