import { expect, test } from "vitest";
import { cancelRun } from "../../../lib/ci/cancel.ts";
import { readChecks } from "../../../lib/ci/checks.ts";
import { commitResult, commitResults } from "../../../lib/ci/commit-result.ts";
import { dispatch } from "../../../lib/ci/dispatch.ts";
import { noRunnerNotice, whyNoRun } from "../../../lib/ci/explain.ts";
import { listRuns } from "../../../lib/ci/list.ts";
import { prune } from "../../../lib/ci/prune.ts";
import { rerun } from "../../../lib/ci/rerun.ts";
import type { Conclusion } from "../../../lib/ci/results.ts";
import type { RunEvent } from "../../../lib/ci/run.ts";
import { watchCommits } from "../../../lib/ci/watch-commits.ts";
import { writeText } from "../../../lib/store/operations.ts";
import { push } from "../../../lib/trunk/push.ts";
import { CI, DAY, Fleet, inFleet, job, workflow } from "../../runner/schedule/fleet.ts";
import { addRuns, shaOf } from "./history.ts";

const DOCS = ".trunks/workflows/docs.yml";
const [HEAD, BASE, MERGE] = ["a", "b", "c"].map((digit) => digit.repeat(40));

type Ended = [workflow: string, conclusion: Conclusion, event?: Partial<RunEvent>];

/** Each run ends before the next one starts. */
async function ciWith(...runs: Ended[]) {
  const fleet = new Fleet();
  await fleet.push("");
  const ci = await fleet.ci();
  const push = { name: "push", ref: "refs/heads/topic", sha: HEAD, actor: "Dev", defaultBranch: "main" } as const;
  for (const [name, conclusion, event] of runs) {
    const settle = [{ key: "a", name: "a", needs: [], message: "", conclusion }];
    await ci.journal.append(({ nextRun: run }) => [
      { type: "start", run, workflow: name, event: { ...push, refProtected: false, ...event } },
      { type: "plan", run, number: run, workflow: name, name, title: "", pins: {}, concurrency: null },
      { type: "advance", run, queue: [], settle, complete: true },
    ]);
  }
  return ci;
}

function pullRequest(name: RunEvent["name"], action: "opened" | "closed" = "opened"): Partial<RunEvent> {
  const branches = { head: "topic", base: "main", headSha: HEAD, baseSha: BASE, mergeSha: MERGE };
  const text = { title: "", body: "", author: "Dev" };
  const place =
    name === "pull_request" ? { ref: "refs/pull/1/merge", sha: MERGE } : { ref: "refs/heads/main", sha: BASE };
  return {
    name,
    ...place,
    pullRequest: { number: 1, action, draft: false, state: "open", commits: 1, createdAt: 0, ...branches, ...text },
  };
}

// biome-ignore format: a table
const RESULTS: [string, string, ...Ended[]][] = [
  ["no run", "none"],
  ["a run of another commit", "none", ["ci", "success", { sha: BASE }]],
  ["a failure before another workflow's success", "failure", ["ci", "failure"], ["docs", "success"]],
  ["a timeout", "failure", ["ci", "timed_out"], ["docs", "cancelled"]],
  ["a cancelled run", "cancelled", ["ci", "cancelled"], ["docs", "success"]],
  ["only skipped runs", "skipped", ["ci", "skipped"]],
  ["a skipped run beside a success", "success", ["ci", "success"], ["docs", "skipped"]],
  ["a failure, and a success at the next push", "success", ["ci", "failure"], ["ci", "success"]],
  ["a failure, and a skipped run at the next push", "failure", ["ci", "failure"], ["ci", "skipped"]],
  ["a failure, and a success for a tag", "failure", ["ci", "failure"], ["ci", "success", { ref: "refs/tags/v1" }]],
  ["a failure, and a success by hand", "failure", ["ci", "failure"], ["ci", "success", { name: "workflow_dispatch" }]],
  ["a failure of its pull request", "failure", ["ci", "failure", pullRequest("pull_request")], ["ci", "success"]],
  ["only the closing of its pull request", "none", ["ci", "success", pullRequest("pull_request", "closed")]],
];

test.for(RESULTS)("a commit with %s is %s", async ([, state, ...runs]) => {
  expect(await commitResult(await ciWith(...runs), HEAD)).toMatchObject({ state, planned: true });
});

test("a pull request's runs belong to its head, and never to its base", async () => {
  const ci = await ciWith(
    ["ci", "success", pullRequest("pull_request")],
    ["label", "success", pullRequest("pull_request_target")],
    ["ci", "success", { ref: "refs/tags/topic", sha: shaOf(1) }],
  );
  expect((await commitResults(ci, [HEAD, BASE, MERGE])).map(({ state }) => state)).toEqual(["success", "none", "none"]);
  const ids = async (filter) => (await listRuns(ci, filter)).data.map(({ id }) => id).join();
  expect(await ids({ branch: "topic" })).toBe("2,1");
  expect(await ids({ ref: "topic" })).toBe("3,2,1");
  expect(await ids({ ref: "refs/pull/1/merge" })).toBe("1");
  expect(await ids({ sha: HEAD })).toBe("2,1");
  expect([await ids({ branch: "main" }), await ids({ sha: BASE })]).toEqual(["", ""]);
  expect(await ids({ branch: "topic", status: "failure" })).toBe("");
  await expect(ids({ branch: "topik" })).rejects.toThrow('no branch "topik"');
});

test("a failure is found behind a thousand newer runs, and a damaged index is never green", async () => {
  const ci = await ciWith(["ci", "failure", { sha: shaOf(1101) }]);
  await addRuns(ci, 1100);
  expect(await commitResult(ci, shaOf(1101))).toMatchObject({ state: "failure", runs: [{ id: "1101" }, { id: "1" }] });
  await writeText(ci.journal.store, `index/000000000/${ci.state.pages.find(([page]) => page === 0)?.[1]}`, "noise");
  expect(await readChecks(ci, [shaOf(1101)])).toMatchObject([{ state: "unknown" }]);
});

test(
  "watching follows a commit from its push to the end of all its runs, a new attempt included",
  inFleet(async (fleet) => {
    const flaky = job("${{ github.run_attempt == 1 && 'fail' || 'sleep 5' }}");
    const sha = await fleet.push({ [CI]: workflow({ a: flaky }), [DOCS]: workflow({ a: job("sleep 30") }) });
    const ci = await fleet.ci();
    const states: string[] = [];
    for await (const { state, runs } of watchCommits(ci, [sha])) {
      if (states.at(-1) === state) continue;
      states.push(state);
      if (states.length === 1) {
        expect(await noRunnerNotice(ci)).toContain("No runner is online");
        fleet.start({ concurrency: 2 });
      } else if (state === "failure") {
        expect(await noRunnerNotice(ci)).toBeUndefined();
        await rerun(await fleet.ci(), "1", { actor: "Ann" });
      } else if (state === "success") {
        expect(runs).toMatchObject([{ conclusion: "success" }, { attempt: 2, conclusion: "success" }]);
      }
    }
    expect(states).toEqual(["pending", "failure", "pending", "success"]);
  }),
);

test(
  "a green commit is pending again while another push of it is unseen, and a run by hand counts",
  inFleet(async (fleet) => {
    const sha = await fleet.push(workflow({ a: job() }, "on: [push, workflow_dispatch]"));
    await fleet.once();
    const state = async () => (await commitResult(await fleet.ci(), sha)).state;
    expect(await state()).toBe("success");
    const update = { ref: "refs/tags/v1", old: null, new: sha };
    await push((await fleet.ci()).trunk, { updates: [update], pusher: { name: "Dev", email: "dev@example.invalid" } });
    expect(await state()).toBe("pending");
    await fleet.once();
    expect(await state()).toBe("success");
    const { id } = await dispatch(await fleet.ci(), { workflow: CI, actor: "Ann" });
    expect(await state()).toBe("pending");
    await cancelRun(await fleet.ci(), id, { actor: "Ann" });
    expect(await state()).toBe("cancelled");
  }),
);

test(
  "a commit without a run has a reason",
  inFleet(async (fleet) => {
    const why = async (sha: string) => {
      const ci = await fleet.ci();
      expect(await commitResult(ci, sha)).toEqual({ state: "none", planned: true, runs: [] });
      return (await whyNoRun(ci, sha)).join();
    };
    const bare = await fleet.push({ "README.md": "hello" });
    expect(await why(bare)).toContain("it has no workflows");
    expect(await readChecks(await fleet.ci(), [bare])).toEqual([undefined]);
    expect(await why(HEAD)).toBe("it has not been pushed");

    const late = await fleet.push(workflow({ a: job() }));
    fleet.jump(2 * DAY);
    expect(await why(late)).toContain("within a day");
    const filtered = await fleet.push(workflow({ a: job() }, "on: {push: {branches: [other]}}"));
    const pruned = await fleet.push(workflow({ b: job() }));
    await fleet.once();
    expect(await why(filtered)).toContain("left out by branches: [other]");
    await prune(await fleet.ci(), { olderThanDays: 0 });
    expect(await why(pruned)).toContain("pruned");
  }),
);
