import { expect, test } from "vitest";
import { Ci } from "../../../lib/ci/ci.ts";
import { commitResult } from "../../../lib/ci/commit-result.ts";
import { dispatch } from "../../../lib/ci/dispatch.ts";
import { listRuns } from "../../../lib/ci/list.ts";
import { prune } from "../../../lib/ci/prune.ts";
import { archiveCompleted } from "../../../lib/ci/records.ts";
import { rerun } from "../../../lib/ci/rerun.ts";
import { getRun, waitForRun } from "../../../lib/ci/show.ts";
import { writeText } from "../../../lib/store/operations.ts";
import { DAY, Fleet, inFleet, job, workflow } from "../../runner/schedule/fleet.ts";
import { addRuns, padToSnapshot, shaOf } from "./history.ts";

async function repoWith(count: number) {
  const fleet = new Fleet();
  await fleet.push("");
  const ci = await fleet.ci();
  await addRuns(ci, count);
  const ids = async (options) => (await listRuns(ci, options)).data.map(({ id }) => Number(id));
  return { fleet, ci, ids };
}

test("a page is cut from the index, the state and the active runs alike", async () => {
  const { ci, ids } = await repoWith(210);
  await addRuns(ci, 2, { archived: false });
  await rerun(ci, "199", { actor: "Ann" });
  expect(await ids({ limit: 500 })).toEqual(Array.from({ length: 212 }, (_, index) => 212 - index));
  expect(await listRuns(ci, { limit: 2, offset: 12 })).toMatchObject({
    total_count: 212,
    has_more: true,
    data: [
      { object: "run", id: "200", status: "completed", conclusion: "failure", workflow: "CI", sha: shaOf(200) },
      { id: "199", attempt: 2, status: "queued", conclusion: null },
    ],
  });
  expect(await ids({ offset: 300 })).toEqual([]);
  expect(await ids({ limit: 0 })).toEqual([]);
});

test("filters find runs far back, and a list costs the same with ten times the history", async () => {
  const { fleet, ci, ids } = await repoWith(150);
  const read = fleet.root.read;
  const cost = async () => {
    await padToSnapshot(ci);
    let requests = 0;
    fleet.root.read = (...call) => {
      requests++;
      return read(...call);
    };
    await listRuns(new Ci(ci.trunk));
    return requests;
  };
  const short = await cost();
  await addRuns(ci, 1400);
  expect(await cost()).toBe(short);

  expect(await ids({ workflow: "release.yml", ref: "b0", status: "failure", limit: 2 })).toEqual([1530, 1500]);
  expect(await ids({ workflow: "Release", offset: 515 })).toEqual([3]);
  expect(await ids({ sha: shaOf(7).slice(0, 9) })).toEqual([7]);
  expect(await ids({ status: "queued" })).toEqual([]);
  expect(await commitResult(ci, shaOf(7))).toMatchObject({ planned: true, runs: [{ id: "7" }] });
  await expect(ids({ status: "green" })).rejects.toThrow("must be one of queued");
});

test("a run is whole at each point between completing and being archived", async () => {
  const { fleet, ci } = await repoWith(0);
  await addRuns(ci, 1, { archived: false });
  const before = await getRun(ci, "1");
  const transactions = await archiveCompleted(ci, ci.state);
  expect(await getRun(await fleet.ci(), "1")).toEqual(before);
  expect(await archiveCompleted(ci, ci.state)).toEqual(transactions);
  await ci.journal.append(() => transactions);
  expect(ci.state.runs).toEqual([]);
  expect(await getRun(await fleet.ci(), "1")).toEqual(before);

  const [record] = await fleet.keys(`app.ci/runs/${ci.trunkId}/records/`);
  await writeText(fleet.storage.reposStore, record, "noise");
  await expect(getRun(ci, "1")).rejects.toMatchObject({ code: "damaged" });
  for (const id of ["2", "0", "-1", "../1", ""]) {
    await expect(getRun(ci, id)).rejects.toMatchObject({ code: "not_found" });
  }
});

test("prune takes the old runs with all their keys, and stops at one that is active", async () => {
  const { fleet, ci, ids } = await repoWith(150);
  for (const key of ["logs/000000001/x/0", "logs/000000140/x/0", "runs/former-trunk/snapshot"]) {
    await writeText(ci.store, key, "");
  }
  fleet.jump(91 * DAY);
  await addRuns(ci, 5);
  await rerun(ci, "120", { actor: "Ann" });
  expect(await prune(ci)).toMatchObject({ runs: 119, older_than_days: 90 });
  expect(await listRuns(ci)).toMatchObject({ total_count: 36 });
  expect(await ids({ offset: 34 })).toEqual([121, 120]);
  expect(await ids({ sha: shaOf(110) })).toEqual([]);
  expect(await fleet.keys("app.ci/logs/")).toEqual(["app.ci/logs/000000140/x/0"]);

  await ci.request(() => [{ type: "cancel", run: 120, message: "", force: true }]);
  expect(await prune(ci)).toMatchObject({ runs: 31 });
  expect(await prune(ci, { olderThanDays: 0 })).toMatchObject({ runs: 5 });
  const left = (await fleet.keys("app.ci/")).filter((key) => !key.includes(`${ci.trunkId}/journal/`));
  expect(left.map((key) => key.split("/")[3])).toEqual(["index", "snapshot"]);
  expect(await dispatch(ci, { workflow: "ci", actor: "Ann" })).toMatchObject({ id: "156" });
});

test(
  "waiting ends with the run, or at the timeout",
  inFleet(async (fleet) => {
    await fleet.push(workflow({ a: job("sleep 30") }));
    fleet.start();
    await fleet.pass(1000);
    const ci = await fleet.ci();
    await expect(waitForRun(ci, "1", { timeout: 5000 })).rejects.toMatchObject({ code: "timed_out" });
    expect(await waitForRun(ci, "1")).toMatchObject({
      conclusion: "success",
      jobs: [{ steps: [{ conclusion: "success" }] }],
    });
  }),
);
