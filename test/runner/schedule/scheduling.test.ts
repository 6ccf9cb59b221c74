import { describe, expect, test } from "vitest";
import { cancelRun } from "../../../lib/ci/cancel.ts";
import { commitResult } from "../../../lib/ci/commit-result.ts";
import { dispatch } from "../../../lib/ci/dispatch.ts";
import { listQueue } from "../../../lib/ci/queue.ts";
import { rerun } from "../../../lib/ci/rerun.ts";
import { getRun } from "../../../lib/ci/show.ts";
import { listTriggers } from "../../../lib/ci/triggers.ts";
import { push } from "../../../lib/trunk/push.ts";
import { CI, DAY, HOUR, inFleet, job, MINUTE, SECOND, workflow } from "./fleet.ts";

const ONE = workflow({ a: job() });
const actor = "Ann";

describe("pushes", () => {
  test(
    "racing runners make one run a push, and run each job once",
    inFleet(async (fleet) => {
      for (let count = 0; count < 4; count++) fleet.start({ concurrency: 2 });
      const shas: string[] = [];
      for (let count = 0; count < 12; count++) {
        shas.push(await fleet.push(workflow({ a: job(), b: job("sleep 2", "needs: a") })));
        await fleet.pass(300);
      }
      await fleet.completed(12);
      const ci = await fleet.ci();
      for (const [index, sha] of shas.entries()) {
        expect(await commitResult(ci, sha)).toMatchObject({
          planned: true,
          runs: [{ number: index + 1, conclusion: "success" }],
        });
      }
      expect(new Set(fleet.executions.map(({ run, job }) => `${run} ${job}`)).size).toBe(24);
      expect(fleet.executions).toHaveLength(24);
      expect(new Set(fleet.executions.map(({ runner }) => runner)).size).toBe(4);
      await fleet.until(async () => (await fleet.keys(".hints/")).length === 0);
      expect((await ci.refresh()).runs).toEqual([]);
    }),
  );

  test(
    "each trigger says what it started, or why nothing",
    inFleet(async (fleet) => {
      const filtered = workflow({ a: job() }, "on: {push: {branches: [main, 'fix/*'], paths: ['src/**']}}");
      await fleet.push(ONE);
      fleet.jump(DAY + HOUR);
      await fleet.push({ [CI]: filtered, "src/a": "1" });
      await fleet.push({ [CI]: filtered, "src/a": "1", README: "1" }, { ref: "refs/heads/fix/docs" });
      await fleet.push({ [CI]: filtered }, { ref: "refs/heads/other" });
      const sha = await fleet.push(ONE, { options: ["ci.skip"] });
      const ci = await fleet.ci();
      const updates = [1, 2, 3, 4].map((number) => ({ ref: `refs/tags/v${number}`, old: null, new: sha }));
      await push(ci.trunk, { updates, pusher: { name: "Dev", email: "" } });
      expect(await commitResult(ci, sha)).toEqual({ state: "pending", planned: false, runs: [] });
      await fleet.once();
      await fleet.push(ONE);

      const { data, total_count } = await listTriggers(ci);
      expect(total_count).toBe(10);
      expect(data.map(({ status, runs, ignored }) => ignored[0]?.reason ?? runs[0] ?? status)).toEqual([
        "pending",
        ...Array(4).fill("over 3 tags were pushed at once"),
        "it was pushed with -o ci.skip",
        expect.stringContaining("the branch other is left out"),
        expect.stringContaining("every changed file is left out"),
        "1",
        "it was over a day old when a runner first saw it",
      ]);
      expect((await listTriggers(ci, { offset: 8, limit: 1 })).data).toEqual([data[8]]);
      expect(await commitResult(ci, sha)).toEqual({ state: "none", planned: true, runs: [] });
      expect(fleet.executions).toHaveLength(1);
    }),
  );

  test(
    "a backlog is planned over several entries, and its outcomes are found again",
    inFleet(async (fleet) => {
      for (let count = 0; count < 20; count++) await fleet.push(ONE);
      await fleet.once({ concurrency: 0 });
      const { data } = await listTriggers(await fleet.ci());
      expect(data.map(({ runs }) => Number(runs))).toEqual(Array.from({ length: 20 }, (_, index) => 20 - index));
      expect(await fleet.states()).toEqual(Array(20).fill("queued"));
    }),
  );

  test(
    "an invalid workflow is a failed run that names its line, beside the others",
    inFleet(async (fleet) => {
      await fleet.push({ [CI]: ONE, ".trunks/workflows/bad.yml": "on: push\njobs:\n  a: {steps: []}\n" });
      await fleet.once();
      expect(await fleet.states()).toEqual(["success", "failure"]);
      expect((await fleet.log("2")).join()).toMatch(/bad\.yml:3:\d+: .*runs-on/);
    }),
  );

  test(
    "a runner checks a dispatch",
    inFleet(async (fleet) => {
      const on = "on: {workflow_dispatch: {inputs: {seconds: {type: number, required: true}}}}";
      await fleet.push(workflow({ a: job("sleep ${{ inputs.seconds }}") }, on));
      const ci = await fleet.ci();
      const queued = await dispatch(ci, { workflow: "ci", inputs: { seconds: "3" }, actor });
      expect(queued).toMatchObject({ id: "1", status: "queued", number: null, event: "workflow_dispatch" });
      await dispatch(ci, { workflow: "ci", inputs: { seconds: "many" }, actor });
      await dispatch(ci, { workflow: "deploy", actor });
      await expect(dispatch(ci, { workflow: "ci", ref: queued.sha, actor })).rejects.toThrow("is neither");
      await fleet.once();
      expect(await fleet.run()).toMatchObject({
        conclusion: "success",
        workflow: "CI",
        workflow_path: CI,
        number: 1,
        actor,
      });
      expect(await fleet.log()).toEqual(["sleep 3 on r1"]);
      expect(await fleet.log("2")).toEqual([expect.stringContaining('must be a number, not "many"')]);
      expect(await fleet.log("3")).toEqual([expect.stringContaining('there is no workflow "deploy"')]);
    }),
  );
});

describe("claims", () => {
  test(
    "a job goes to a runner with all its labels; one that none has says so, and expires",
    inFleet(async (fleet) => {
      const on = (labels: string) => job().replace("linux", labels);
      fleet.start({ labels: ["linux", "ubuntu-*"] });
      fleet.start({ labels: ["linux", "gpu"] });
      await fleet.push(
        workflow({ a: on("Ubuntu-24.04"), b: on("[linux, gpu]"), c: on("[gpu, arm]"), d: job("", "needs: c") }),
      );
      await fleet.pass(20 * SECOND);
      expect(fleet.executions.map(({ job, runner }) => `${job} ${runner}`).sort()).toEqual(["a r1", "b r2"]);
      const message = expect.stringContaining("No runner that is online has the labels: gpu, arm");
      expect((await fleet.run()).jobs[2]).toMatchObject({ status: "queued", message });
      expect(await listQueue(fleet.storage)).toMatchObject([{ repo: "app", run: "1", job: "c", message }]);
      fleet.jump(DAY - MINUTE);
      await fleet.pass(20 * SECOND);
      expect(await fleet.states()).toEqual(["in_progress"]);
      await fleet.completed();
      expect(await fleet.jobs()).toEqual({ a: "success", b: "success", c: "failure", d: "skipped" });
      expect((await fleet.log("1", { job: "c" })).join()).toContain("expired");
    }),
  );

  test(
    "concurrency bounds a runner over all repos, and the longest wait goes first",
    inFleet(async (fleet) => {
      const chain = workflow({
        a: job("sleep 5"),
        b: job("sleep 5"),
        c: job("sleep 5"),
        d: job("sleep 5", "needs: a"),
      });
      await fleet.push(chain);
      fleet.start({ concurrency: 2 });
      await fleet.pass(2 * SECOND);
      await fleet.push(ONE, { repo: "team/web" });
      await fleet.completed();
      expect(fleet.peak()).toBe(2);
      expect(fleet.executions.at(-1)).toMatchObject({ repo: "app", job: "d" });
      expect(await fleet.states("team/web")).toEqual(["success"]);
    }),
  );

  test(
    "max-parallel holds across runners, and fail-fast stops the rest",
    inFleet(async (fleet) => {
      const matrix = "strategy: {max-parallel: 2, matrix: {do: [sleep 1, sleep 500, sleep 2 fail, sleep 1, sleep 1]}}";
      for (let count = 0; count < 3; count++) fleet.start({ concurrency: 2 });
      await fleet.push(workflow({ a: job("${{ matrix.do }}", matrix) }));
      await fleet.until(() => fleet.executions.length === 2);
      expect((await fleet.run()).jobs[4].message).toContain("max-parallel is 2");
      await fleet.completed();
      expect(fleet.peak()).toBe(2);
      expect(Object.values(await fleet.jobs())).toEqual(["success", "cancelled", "failure", "cancelled", "cancelled"]);
      expect(fleet.timeline.now).toBeLessThan(15 * SECOND);
    }),
  );

  test(
    "once runs dependents and leaves others' jobs; ephemeral runs one; repos narrows",
    inFleet(async (fleet) => {
      const jobs = { a: job(), b: job(), c: job("", "needs: [a, b]"), d: job().replace("linux", "gpu") };
      await fleet.push(workflow(jobs));
      await fleet.push(ONE, { repo: "other" });
      await fleet.start({ ephemeral: true, concurrency: 4, repos: ["app"] }).ended;
      expect(await fleet.jobs()).toEqual({ a: "success", b: "queued", d: "queued" });
      await fleet.once({ repos: ["app"] });
      expect(await fleet.jobs()).toEqual({ a: "success", b: "success", c: "success", d: "queued" });
      expect(await fleet.states("other")).toEqual([]);
      expect(await fleet.keys(".runners/")).toEqual([]);
    }),
  );

  test(
    "a runner that is started for one job finds it without reading every idle repo",
    inFleet(async (fleet) => {
      for (let count = 10; count < 50; count++) await fleet.push({ README: "" }, { repo: `a-${count}` });
      await fleet.once();
      await fleet.push(ONE);
      const { requests } = await fleet.once({ ephemeral: true });
      expect(await fleet.states()).toEqual(["success"]);
      expect(requests.filter((request) => request.includes("a-49"))).toEqual([]);
    }),
  );
});

describe("concurrency groups", () => {
  const grouped = (level: string, group: string) =>
    level === "run"
      ? workflow({ a: job("sleep 30") }, `on: push\nconcurrency: ${group}`)
      : workflow({ a: job("sleep 30", `concurrency: ${group}`) });

  test.for([
    ["run", "deploy", ["success", "cancelled", "success"]],
    ["job", "deploy", ["success", "cancelled", "success"]],
    ["run", "{group: deploy, cancel-in-progress: true}", ["cancelled", "cancelled", "success"]],
    ["job", "{group: deploy, cancel-in-progress: true}", ["cancelled", "cancelled", "success"]],
    ["run", "{group: deploy, queue: max}", ["success", "success", "success"]],
  ] as const)("of a %s, %s", ([level, group, expected]) =>
    inFleet(async (fleet) => {
      for (let count = 0; count < 3; count++) fleet.start();
      for (let count = 0; count < 3; count++) {
        await fleet.push(grouped(level, group));
        await fleet.pass(5 * SECOND);
      }
      if (expected[0] === "success") {
        const { message, jobs } = await fleet.run("3");
        expect(message ?? jobs[0].message).toBe('Waiting for run 1, which holds the concurrency group "deploy".');
      }
      await fleet.completed(3);
      expect(await fleet.states()).toEqual(expected);
      expect(fleet.peak()).toBe(1);
      expect((await (await fleet.ci()).refresh()).places).toEqual([]);
    })(),
  );

  test(
    "a call keeps its group between its jobs",
    inFleet(async (fleet) => {
      const called = workflow(
        { x: job("sleep 3"), y: job("sleep 3", "needs: x, concurrency: inner") },
        "on: workflow_call",
      );
      const files = {
        [CI]: workflow({ call: "{uses: ./.trunks/workflows/called.yml, concurrency: outer}" }),
        ".trunks/workflows/called.yml": called,
      };
      await fleet.push(files);
      await fleet.push(files);
      await fleet.once({ concurrency: 4 });
      expect(fleet.executions.map(({ run, job }) => `${run} ${job}`)).toEqual([
        "1 call/x",
        "1 call/y",
        "2 call/x",
        "2 call/y",
      ]);
      expect(fleet.peak()).toBe(1);
    }),
  );
});

describe("schedules", () => {
  const timed = workflow({ a: job("${{ github.event.schedule }}") }, "on: {schedule: [cron: '*/5 * * * *']}");

  test(
    "a tick starts one run for the whole fleet, whatever its clocks, until the cron is gone",
    inFleet(async (fleet) => {
      for (const skew of [0, 20 * SECOND, -20 * SECOND]) fleet.start({ skew });
      await fleet.pass(MINUTE);
      await fleet.push(timed);
      await fleet.push(timed.replace("*/5", "*/6"), { ref: "refs/heads/other" });
      await fleet.pass(10 * MINUTE);
      expect(await fleet.states()).toEqual(["success", "success"]);
      expect(await fleet.run()).toMatchObject({ event: "schedule", ref: "refs/heads/main" });
      expect((await fleet.log())[0]).toContain("*/5 * * * *");
      await fleet.push(ONE, { options: ["ci.skip"] });
      await fleet.pass(5 * SECOND);
      fleet.jump(HOUR);
      await fleet.pass(MINUTE);
      expect(await fleet.states()).toHaveLength(2);
      expect(await fleet.keys(".runners/alarms/")).toEqual([]);
    }),
  );

  test(
    "a cron with a timezone fires by that zone's clock",
    inFleet(async (fleet) => {
      const soon = fleet.world().now() + 10 * MINUTE;
      const cronAt = (time: number) => `${new Date(time).getUTCMinutes()} ${new Date(time).getUTCHours()} * * *`;
      // India is five and a half hours ahead all year.
      const [local, utc] = [cronAt(soon + 5.5 * HOUR), cronAt(soon)];
      const crons = [local, utc].map((cron) => `{cron: '${cron}', timezone: Asia/Kolkata}`);
      await fleet.push(timed.replace("cron: '*/5 * * * *'", crons.join()));
      await fleet.once();
      expect(await fleet.states()).toEqual([]);
      fleet.jump(15 * MINUTE);
      await fleet.once();
      expect(await fleet.states()).toEqual(["success"]);
      expect((await fleet.log())[0]).toContain(local);
    }),
  );

  test(
    "ticks that no runner was there for count as one",
    inFleet(async (fleet) => {
      await fleet.push(timed);
      await fleet.once();
      fleet.jump(3 * DAY);
      await fleet.once();
      await fleet.once();
      expect(await fleet.states()).toEqual(["success"]);
    }),
  );
});

describe("cancel and rerun", () => {
  const withCleanup = workflow({ a: job("sleep 60"), b: job("", "needs: a"), c: job("", "needs: a, if: always()") });

  test(
    "a live runner stops the job and still runs if: always()",
    inFleet(async (fleet) => {
      await fleet.push(withCleanup);
      fleet.start();
      await fleet.until(() => fleet.executions.length === 1);
      await cancelRun(await fleet.ci(), "1", { actor });
      await fleet.completed();
      expect(await fleet.run()).toMatchObject({ conclusion: "cancelled", message: "Cancelled by Ann." });
      expect(await fleet.jobs()).toEqual({ a: "cancelled", b: "cancelled", c: "success" });
      expect(fleet.executions[0].end).toBeLessThan(5 * SECOND);
      await expect(cancelRun(await fleet.ci(), "1", { actor })).rejects.toMatchObject({ code: "conflict" });
    }),
  );

  test(
    "it needs no live runner, and a re-run can be cancelled too",
    inFleet(async (fleet) => {
      await fleet.push(withCleanup);
      const runner = fleet.start();
      await fleet.pass(5 * SECOND);
      runner.isDead = true;
      const ci = await fleet.ci();
      await expect(rerun(ci, "1", { actor })).rejects.toThrow("has not completed");
      expect(await cancelRun(ci, "1", { actor })).toMatchObject({ status: "completed", conclusion: "cancelled" });
      expect((await fleet.run()).jobs[0].steps).toMatchObject([{ status: "completed", conclusion: "cancelled" }]);
      expect(await rerun(ci, "1", { actor })).toMatchObject({ attempt: 2, status: "queued" });
      expect(await cancelRun(ci, "1", { actor })).toMatchObject({ attempt: 2, conclusion: "cancelled" });
      await fleet.once();
      expect(fleet.executions).toHaveLength(1);
    }),
  );

  test(
    "a forced cancel halts a live runner's job",
    inFleet(async (fleet) => {
      await fleet.push(withCleanup);
      fleet.start();
      await fleet.pass(2 * SECOND);
      await cancelRun(await fleet.ci(), "1", { actor, force: true });
      await fleet.pass(3 * SECOND);
      expect(fleet.executions).toMatchObject([{ end: expect.any(Number) }]);
      expect(await fleet.jobs()).toEqual({ a: "cancelled" });
    }),
  );

  test(
    "--failed runs the failed jobs and their dependents, and every attempt stays readable",
    inFleet(async (fleet) => {
      await fleet.push(
        workflow({
          a: job(),
          b: job("${{ github.run_attempt == 1 && 'fail' || 'pass' }}", "needs: a"),
          c: job("a from ${{ needs.a.outputs.attempt }}", "needs: [a, b]"),
          d: job("", "if: false"),
        }),
      );
      await fleet.once();
      const ci = await fleet.ci();
      const racing = await Promise.allSettled(
        [ci, await fleet.ci()].map((own) => rerun(own, "1", { actor, failed: true })),
      );
      expect(racing.map(({ status }) => status).sort()).toEqual(["fulfilled", "rejected"]);
      await fleet.once();
      expect(fleet.executions.map(({ job }) => job)).toEqual(["a", "b", "b", "c"]);
      expect(await fleet.run()).toMatchObject({ attempt: 2, number: 1, conclusion: "success" });
      expect(await fleet.log("1", { job: "c" })).toEqual(["a from 1 on r2"]);
      expect(await fleet.log("1", { job: "b", attempt: 1 })).toEqual(["fail on r1"]);
      await expect(rerun(ci, "1", { actor, failed: true })).rejects.toThrow("has no failed job");
      await rerun(ci, "1", { actor });
      await fleet.once();
      expect(await fleet.log("1", { job: "c" })).toEqual(["a from 3 on r3"]);
      expect(await getRun(ci, "1", { attempt: 1 })).toMatchObject({ attempt: 1, conclusion: "failure" });
      await expect(getRun(ci, "1", { attempt: 4 })).rejects.toMatchObject({ code: "not_found" });
    }),
  );
});
