import { expect, test } from "vitest";
import { listRuns } from "../../../lib/ci/list.ts";
import { setRetention } from "../../../lib/ci/prune.ts";
import { checkCi } from "../../../lib/ci/repair/check.ts";
import { planRunsRepair } from "../../../lib/ci/repair/plan.ts";
import { listTriggers } from "../../../lib/ci/triggers.ts";
import { entryKey } from "../../../lib/journal/entry.ts";
import { deleteAll, writeText } from "../../../lib/store/operations.ts";
import { backUp, jobsRun, pushNamed } from "../../runner/schedule/backups.ts";
import { CI, type Fleet, inFleet, job, MINUTE, SECOND, workflow } from "../../runner/schedule/fleet.ts";

async function problemsOf(fleet: Fleet) {
  return (await checkCi((await fleet.ci()).trunk)).map(({ message }) => message);
}

/** Checks, repairs, and checks again. */
async function repair(fleet: Fleet) {
  expect(await problemsOf(fleet)).not.toEqual([]);
  const context = { trunk: (await fleet.ci()).trunk, folder: "" };
  const plan = await planRunsRepair(context);
  await plan?.apply();
  expect([await problemsOf(fleet), await planRunsRepair(context)]).toEqual([[], undefined]);
  return { steps: plan?.steps.join("\n"), gone: plan?.gone.join("\n") };
}

/** Four runs, in 13 entries with a snapshot at entry 8, and a retention of 7 days. */
async function history(fleet: Fleet) {
  for (const name of ["a", "b", "c", "d"]) {
    await pushNamed(fleet, name);
    await fleet.once();
    if (name === "c") await setRetention(await fleet.ci(), 7);
  }
  const ci = await fleet.ci();
  await ci.refresh();
  expect([ci.journal.head.number, await problemsOf(fleet)]).toEqual([12, []]);
  return ci.journal.store;
}

async function expectAllKept(fleet: Fleet) {
  await pushNamed(fleet, "e");
  expect((await fleet.once()).warnings).toEqual([]);
  const ci = await fleet.ci();
  const { data } = await listRuns(ci);
  expect(data.map(({ id, number, conclusion }) => `${id} ${number} ${conclusion}`)).toEqual(
    [5, 4, 3, 2, 1].map((id) => `${id} ${id} success`),
  );
  expect([jobsRun(fleet), ci.state.retentionDays, await fleet.log("2")]).toEqual(["a b c d e", 7, ["sleep 1 on r2"]]);
  expect((await listTriggers(ci)).data).toHaveLength(5);
  expect(await problemsOf(fleet)).toEqual([]);
}

test.each([0, 8, 9, 10, 11, 12])("nothing is lost with entry %i", (number) =>
  inFleet(async (fleet) => {
    const store = await history(fleet);
    await (number % 2 ? writeText(store, entryKey(number), "") : store.delete(entryKey(number)));
    expect(await problemsOf(fleet)).toEqual([expect.stringContaining(`entry ${number} of the CI journal`)]);
    expect((await repair(fleet)).gone).toMatch(new RegExp(`^These entries of the CI journal: ${number}\\.[^\\n]*$`));
    await expectAllKept(fleet);
  })(),
);

test(
  "without any journal, the records and the bookmark keep the history, the numbers and the settings",
  inFleet(async (fleet) => {
    const store = await history(fleet);
    await deleteAll(store, "journal/");
    await store.delete("snapshot");
    expect((await repair(fleet)).steps).toContain("keeping 4 runs");
    await expectAllKept(fleet);
  }),
);

test(
  "without a bookmark, the records tell which pushes were built, and a second repair builds on the first",
  inFleet(async (fleet) => {
    const store = await history(fleet);
    await deleteAll(fleet.storage.reposStore, ".bookmarks/");
    for (const number of [10, 11, 12]) await writeText(store, entryKey(number), "noise");
    await repair(fleet);
    await store.delete(entryKey(13));
    await repair(fleet);
    await expectAllKept(fleet);
  }),
);

test(
  "a lost record is read from the journal, and a lost page of the index from the records",
  inFleet(async (fleet) => {
    const store = await history(fleet);
    await deleteAll(store, "records/000000002/");
    expect(await problemsOf(fleet)).toEqual([expect.stringContaining("the record of run 2")]);
    expect((await repair(fleet)).gone).toBe("");
    await fleet.once();
    await deleteAll(store, "index/");
    expect(await problemsOf(fleet)).toEqual([expect.stringContaining("a page of the index")]);
    expect((await repair(fleet)).gone).toBe("");
    await expectAllKept(fleet);
  }),
);

test(
  "runs of which nothing is left are named, and neither built again nor numbered twice",
  inFleet(async (fleet) => {
    await pushNamed(fleet, "a");
    await fleet.once();
    const restore = await backUp(fleet, "app.ci/");
    await pushNamed(fleet, "b");
    await fleet.once();
    await restore();
    expect((await repair(fleet)).gone).toContain("These runs, of which no record is left: 2.");
    await pushNamed(fleet, "c");
    await fleet.once();
    expect([jobsRun(fleet), (await fleet.run("3")).number]).toEqual(["a b c", 3]);
  }),
);

test(
  "a run that was under way in a lost entry is cancelled, and a running runner goes on",
  inFleet(async (fleet) => {
    await pushNamed(fleet, "a", 600);
    const runner = fleet.start();
    await fleet.pass(5 * SECOND);
    const ci = await fleet.ci();
    await setRetention(ci, 7);
    await writeText(ci.journal.store, entryKey(1), "");
    await fleet.pass(MINUTE);
    expect((await repair(fleet)).steps).toContain("Cancel the runs that were under way in lost entries: 1.");
    await pushNamed(fleet, "b");
    await fleet.pass(15 * SECOND);
    expect([jobsRun(fleet), await fleet.states()]).toEqual(["a b", ["cancelled", "success"]]);
    expect(runner.warnings).toEqual([expect.stringContaining("trunks check --repair")]);
  }),
);

test(
  "schedules come back without a push",
  inFleet(async (fleet) => {
    await fleet.push({ [CI]: workflow({ a: job() }, "on: {push: , schedule: [cron: '0 0 1 1 *']}") });
    await fleet.once();
    const ci = await fleet.ci();
    await ci.journal.store.delete(entryKey(0));
    await repair(fleet);
    await fleet.once();
    expect([jobsRun(fleet), (await ci.refresh()).schedules.length]).toEqual(["a", 1]);
  }),
);
