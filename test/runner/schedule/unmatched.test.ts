import { expect, test } from "vitest";
import { forgetLabel } from "../../../lib/ci/known-labels.ts";
import { listRuns } from "../../../lib/ci/list.ts";
import { rerun } from "../../../lib/ci/rerun.ts";
import { writeHeartbeat } from "../../../lib/ci/runners.ts";
import { writeUnmatchedJobs } from "../../../lib/ci/settings.ts";
import { describeResult } from "../../../lib/ci/unmatched.ts";
import { readVerdict } from "../../../lib/github/results.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import { CI, DAY, type Fleet, inFleet, job, workflow } from "./fleet.ts";

const on = (label: string, more = "") => job("sleep 1", more).replace("linux", label);
const across = (...labels: string[]) => on("'${{ matrix.os }}'", `strategy: {matrix: {os: [${labels}]}}`);
const MIXED = { test: across("linux", "windows-latest", "Windows-2025"), deploy: job("sleep 1", "needs: test") };

async function results(fleet: Fleet) {
  return (await listRuns(await fleet.ci())).data.map(describeResult).reverse();
}

test(
  "Windows jobs are skipped, and hold up neither the jobs that need their matrix nor the next push",
  inFleet(async (fleet) => {
    await fleet.push(workflow(MIXED, "on: push\nconcurrency: one"));
    await fleet.push(workflow(MIXED, "on: push\nconcurrency: one"));
    const { events } = await fleet.once();
    const note = "2 jobs skipped: no Windows runner";
    expect(await results(fleet)).toEqual([`success, ${note}`, `success, ${note}`]);
    expect(await fleet.jobs()).toEqual({
      "test.1": "success",
      "test.2": "skipped",
      "test.3": "skipped",
      deploy: "success",
    });
    const run = await fleet.run();
    expect(run).toMatchObject({ unmatched_jobs: 2, note });
    expect(run.jobs[2].message).toContain("has ever had the label windows-2025");
    expect(events).toContainEqual(expect.objectContaining({ type: "run_completed", note }));
  }),
);

test(
  "a job that needs only skipped jobs is skipped too, and the run says so",
  inFleet(async (fleet) => {
    await fleet.push(
      workflow({
        ...MIXED,
        desktop: across("windows-latest", "macos-15"),
        sign: job("sleep 1", "needs: [desktop, test]"),
        publish: job("sleep 1", "needs: sign"),
        never: job("sleep 1", "needs: test, if: false"),
      }),
    );
    await fleet.once();
    expect(await results(fleet)).toEqual([
      "success, 4 jobs skipped: no Windows or macOS runner; 2 dependent jobs skipped too",
    ]);
  }),
);

test(
  "a skipped job cancels nothing in its concurrency group",
  inFleet(async (fleet) => {
    const group = "concurrency: {group: shared, cancel-in-progress: true}";
    await fleet.push(workflow({ a: job("sleep 1", group), b: on("macos-15", group) }));
    await fleet.once();
    expect(await fleet.jobs()).toEqual({ a: "success", b: "skipped" });
  }),
);

test(
  "a job waits for a label that a runner once had, until that is forgotten; other labels always wait",
  inFleet(async (fleet) => {
    await fleet.once({ labels: ["macos-*", "windows-2022"] });
    fleet.jump(30 * DAY);
    const jobs = { mac: on("macos-15"), old: on("windows-2022"), latest: on("windows-latest"), gpu: on("gpu") };
    await fleet.push(workflow({ ...jobs, own: on("[self-hosted, windows]") }));
    await fleet.once();
    expect(await fleet.jobs()).toEqual({
      mac: "queued",
      old: "queued",
      latest: "skipped",
      gpu: "queued",
      own: "queued",
    });

    await expect(forgetLabel(fleet.storage, "gpu")).rejects.toThrow("Those that are: macos-*, windows-2022.");
    expect(await forgetLabel(fleet.storage, "macOS-15")).toEqual(["macos-*"]);
    await fleet.once();
    expect(await fleet.jobs()).toMatchObject({ mac: "skipped", old: "queued" });
  }),
);

test(
  "the labels of a runner that leaves only a heartbeat count, and outlast it",
  inFleet(async (fleet) => {
    const id = "a".repeat(32);
    const idle = { beat: 1, time: 0, repos: null, concurrency: 1, draining: false, jobs: [], startedAt: 0 };
    await writeHeartbeat(fleet.storage.reposStore, { ...idle, id, name: "mini", labels: ["macos-*"] });
    await fleet.push(workflow({ mac: on("macos-15") }));
    await fleet.once();
    await expect(forgetLabel(fleet.storage, "macos-*")).rejects.toThrow("the runner mini still has the label");
    await fleet.storage.reposStore.delete(`.runners/${id}`);
    await fleet.once();
    expect(await fleet.jobs()).toEqual({ mac: "queued" });
  }),
);

test(
  "the setting makes them wait or fail, and a re-run takes a runner that has come since",
  inFleet(async (fleet) => {
    const trunk = new TrunkRepo(fleet.storage, "app");
    await fleet.push(workflow({ a: on("windows-latest") }));
    await writeUnmatchedJobs(trunk, "wait");
    await fleet.once();
    expect(await results(fleet)).toEqual(["queued"]);
    await writeUnmatchedJobs(trunk, "fail");
    await fleet.once();
    expect(await results(fleet)).toEqual(["failure"]);
    expect((await fleet.run()).jobs[0].message).toContain("No Windows runner");
    await rerun(await fleet.ci(), "1", { actor: "Ann" });
    await fleet.once({ labels: ["windows-*"] });
    expect(await results(fleet)).toEqual(["success"]);
  }),
);

test(
  "a runner reads neither the setting nor the labels for jobs that it can take",
  inFleet(async (fleet) => {
    await fleet.push(workflow({ a: across("macos-14", "macos-15", "linux") }));
    const { requests } = await fleet.once({ labels: ["linux", "macos-*"] });
    expect(await results(fleet)).toEqual(["success"]);
    expect(requests.filter((request) => /^(read|list) .*(unmatched-jobs|labels)/.test(request))).toEqual([]);
  }),
);

test(
  "a run that tested nothing is not green on GitHub, and does not hold back a commit that another has tested",
  inFleet(async (fleet) => {
    const verdict = async (commit: string, ownRun?: string) =>
      readVerdict(await fleet.ci(), {
        ref: "refs/heads/main",
        commit,
        strict: true,
        ownRun: ownRun ? { id: ownRun, jobStatus: "success" } : undefined,
      });
    const windows = { [CI]: workflow({ a: on("windows-latest") }) };
    const other = (text: string) => ({ ".trunks/workflows/other.yml": workflow({ a: text }).replace("CI", "Other") });
    const alone = await fleet.push(windows);
    const tested = await fleet.push({ ...windows, ...other(job()) });
    // The job that waits here stands for the one that is doing the mirroring.
    const mirroring = await fleet.push({ ...windows, ...other(on("mirror")) });
    await fleet.once();

    expect(await verdict(alone)).toEqual({
      obstacle: expect.stringContaining("Nothing was tested"),
      results: [
        {
          context: "trunks / CI",
          state: "pending",
          description: "Run 1 was skipped, 1 job skipped: no Windows runner",
        },
      ],
    });
    expect((await verdict(tested)).obstacle).toBeUndefined();
    expect((await verdict(mirroring, "5")).obstacle).toContain("Nothing was tested");
  }),
);
