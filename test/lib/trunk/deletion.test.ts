import { expect, test } from "vitest";
import { restoreTrunk, trashTrunk } from "../../../lib/trunk/deletion.ts";
import { trunkMachine } from "../../../lib/trunk/machine.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import { inFleet, job, SECOND, workflow } from "../../runner/schedule/fleet.ts";

test(
  "a runner stops the job of a deleted repo, and finishes that run once the repo is restored",
  inFleet(async (fleet) => {
    await fleet.push(workflow({ a: job("sleep 100") }));
    const runner = fleet.start();
    await fleet.pass(3 * SECOND);
    await trashTrunk(new TrunkRepo(fleet.storage, "app"));
    await fleet.pass(60 * SECOND);
    expect(fleet.executions).toMatchObject([{ end: expect.toSatisfy((end) => end < 10 * SECOND) }]);
    await restoreTrunk(new TrunkRepo(fleet.storage, "app"));
    await fleet.completed();
    expect(await fleet.run()).toMatchObject({ conclusion: "success" });
    expect(await fleet.states()).toHaveLength(1);
    expect(runner.warnings).toEqual([]);
  }),
);

test("a repo in the trash is saved in a form that earlier releases read as live, with no primary", () => {
  const at = { number: 0, index: 0, time: 0 };
  const live = trunkMachine.apply(trunkMachine.initial, { type: "create", id: "id", objectFormat: "sha1" }, at);
  const trashed = trunkMachine.apply(live, { type: "promote", copy: "deleted:origin" }, at);
  expect(trashed).toMatchObject({ status: "trashed", primary: "origin" });
  expect(trunkMachine.save(trashed)).toMatchObject({ status: "live", primary: "deleted:origin" });
  expect(trunkMachine.load(trunkMachine.save(trashed))).toEqual(trashed);
});
