import { expect, test } from "vitest";
import { push } from "../../../lib/trunk/push.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import { recordReads } from "../../support/reads.ts";
import { inFleet, job, workflow } from "./fleet.ts";

async function readsToPlan(branches: number) {
  let count = 0;
  await inFleet(async (fleet) => {
    const sha = await fleet.push(workflow({ a: job() }, "on: {push: {branches: [b1]}}"));
    const trunk = new TrunkRepo(fleet.storage, "app");
    await trunk.require();
    const updates = Array.from({ length: branches }, (_, n) => ({ ref: `refs/heads/b${n}`, old: null, new: sha }));
    await push(trunk, { updates, pusher: { name: "Dev", email: "" } });
    await fleet.push({ later: "1" });
    const reads = recordReads(fleet.root);
    await fleet.once();
    count = reads.filter((key) => key.endsWith("app.trunk/journal/000000/002")).length;
    expect(await fleet.states()).toEqual(["success"]);
  })();
  return count;
}

test("a push is read no more often for having many branches", async () => {
  const few = await readsToPlan(20);
  expect(few).toBeGreaterThan(0);
  expect(await readsToPlan(200)).toBe(few);
});
