import { describe, expect, test } from "vitest";
import { parseCron } from "../../../runner/workflow/cron.ts";
import { dispatchInputs } from "../../../runner/workflow/inputs.ts";
import { lintWorkflow } from "../../../runner/workflow/lint.ts";
import { planPush } from "../../../runner/workflow/plan.ts";
import { CI, load, play, pushOf, sourceOf, WORK } from "./fixtures.ts";

// Forms that GitHub takes although its published schema, or its documentation, does not.

const on = (events: string) => `on: ${events}\njobs: {a: {${WORK}}}`;
const job = (keys: string) => `on: push\njobs: {a: {${WORK}, ${keys}}}`;

async function lint(text: string) {
  const problems = await lintWorkflow(sourceOf({}), CI, Buffer.from(text));
  return problems.map(({ severity, message }) => `${severity}: ${message}`);
}

describe("a push starts a workflow that has", () => {
  test.each([
    [on("[push, repository_dispatch]"), "repository_dispatch event is not supported"],
    [on("{push: , repository_dispatch: {types: rebuild}}"), "repository_dispatch event is not supported"],
    [on("[push, member]"), "member event is not supported"],
    [on("[push, schedule]"), "This schedule has no cron"],
    [on("{push: , schedule: [cron: '0 */48 * * *']}"), undefined],
    [on("{push: , pull_request: {types: [opened, merged]}}"), '"merged" means nothing under on.pull_request'],
    [on("{push: , pull_request: {types: created}}"), '"created" means nothing under on.pull_request'],
    [on("{push: , pull_request: {tags: [v1], paths-ignore: []}}"), '"tags" means nothing under on.pull_request'],
    [on("{push: [], workflow_dispatch: []}"), undefined],
    [on("{push: {branches: }}"), "branches has no value"],
    [on("{push: , workflow_dispatch: {inputs: }}"), undefined],
    [on("{push: , workflow_dispatch: {inputs: {a: }}}"), undefined],
    [on("{push: , workflow_dispatch: {inputs: {a: {type: bool}}}}"), 'no type of input named "bool"'],
    [on("{push: , workflow_dispatch: {inputs: {a: {type: choice, options: }}}}"), 'The choice "a" has no options'],
    [on("{push: , workflow_dispatch: {inputs: {a: {description: 'Like ${{ this }}'}}}}"), undefined],
    [on("{push: , workflow_dispatch: {inputs: {a: {default: '${{ github.ref }}'}}}}"), "counts as plain text"],
    [on("{push: {branches: [main, '${{ vars.BRANCH }}']}}"), "counts as plain text"],
    [`name: Build \${{ github.ref }}\n${on("push")}`, "counts as plain text"],
    [`description: Builds it\n${on("push")}`, undefined],
    [job("container: {image: ''}"), undefined],
    [job("permissions: {id-token: read}"), undefined],
    [job("cancel-timeout-minutes: 1"), undefined],
    [job("if: \"case(github.ref == 'x', false, true)\""), undefined],
    ["on: push\njobs: {a: {runs-on: linux, steps: [uses: 'owner//repo\\folder/@v1']}}", undefined],
  ])("%s", async (text, warning) => {
    expect(await lint(text)).toEqual(warning ? [expect.stringMatching(new RegExp(`^warning: .*${warning}`))] : []);
    const { start } = await planPush(sourceOf({ [CI]: text }), pushOf(), { options: [], changedPaths: async () => [] });
    expect(start).toHaveLength(1);
    expect((await play(text)).finish().conclusion).toBe("success");
  });
});

test("an input without a usable type takes any text, and an expression in its default stays text", async () => {
  const inputs = "{a: {type: choice}, b: {type: bool}, c: {default: '${{ github.ref }}'}}";
  const workflow = await load(on(`{workflow_dispatch: {inputs: ${inputs}}}`));
  expect(dispatchInputs(workflow, { a: "x", b: "y" })).toEqual({ a: "x", b: "y", c: "${{ github.ref }}" });
});

test("the steps of a parallel group take its place, in order", async () => {
  const steps = "[run: a, parallel: [run: b, parallel: [run: c]], {run: d, background: false}]";
  const [job] = (await load(`on: push\njobs: {a: {runs-on: linux, steps: ${steps}}}`)).jobs;
  expect(job).toMatchObject({ refusal: undefined, steps: [..."abcd"].map((value) => ({ run: { value } })) });
});

test("a step that is longer than its field of a cron matches its first value alone", () => {
  const next = (cron: string) =>
    parseCron(cron, "UTC")
      .nextRuns(2, new Date("2026-03-01T12:00:00Z"))
      .map((time) => time.toISOString().slice(5, 16));
  expect(next("0 */48 * * *")).toEqual(["03-02T00:00", "03-03T00:00"]);
  expect(next("5-50/90 */6 * * *")).toEqual(["03-01T12:05", "03-01T18:05"]);
  expect(next("0 0 */45 * *")).toEqual(["04-01T00:00", "05-01T00:00"]);
});

test("0 means no limit for max-parallel, and the default for timeout-minutes", async () => {
  const { jobs } = await play(job("timeout-minutes: 0, strategy: {max-parallel: 0, matrix: {n: [1, 2]}}"));
  expect(jobs.map(({ maxParallel, timeoutMinutes }) => [maxParallel, timeoutMinutes])).toEqual([
    [undefined, 360],
    [undefined, 360],
  ]);
});

test("a job whose every combination is excluded runs once, without a matrix", async () => {
  const run = await play(job("strategy: {matrix: {n: [1], exclude: [n: 1]}}"));
  expect(run.open).toEqual(["a"]);
  expect(run.job("a").matrix).toBeUndefined();
});

test("success() and failure() can name the jobs that they ask about", async () => {
  const asking = (condition: string) => `{${WORK}, needs: [good, bad], if: "${condition}"}`;
  const run = await play(`
on: push
jobs:
  good: {${WORK}}
  bad: {${WORK}}
  one: ${asking("success('good')")}
  two: ${asking("success('good', 'bad')")}
  three: ${asking("failure('good')")}
  four: ${asking("failure('good', 'BAD')")}`);
  const { results } = run.finish({ bad: "failure" });
  expect(results).toMatchObject({ one: "success", two: "skipped", three: "skipped", four: "success" });
});

describe("lint warns of labels that a Linux runner lacks", () => {
  const runsOn = (labels: string, more = "") => `on: push\njobs: {a: {runs-on: ${labels}, steps: [run: x], ${more}}}`;
  const matrix = "strategy: {matrix: {os: [ubuntu-24.04, Windows-2025], include: [os: macos-15, os: big]}}";
  test.each([
    [runsOn("ubuntu-latest"), []],
    [runsOn("[self-hosted, linux, x64]"), []],
    [runsOn("'${{ fromJSON(vars.LABELS) }}'"), []],
    [runsOn("windows-latest"), ["is skipped on windows-latest unless the storage has had such a Windows runner"]],
    [runsOn("[self-hosted, gpu]"), ["waits for a runner that was started with --labels for gpu"]],
    [runsOn("'${{ matrix.os }}'", matrix), ["is skipped on windows-2025, macos-15", "--labels for big"]],
    [runsOn("macos-15", "strategy: {matrix: '${{ fromJSON(vars.MATRIX) }}'}"), ["is skipped on macos-15"]],
  ])("%s", async (text, warnings) => {
    expect(await lint(text)).toEqual(warnings.map((warning) => expect.stringMatching(`^warning: .*${warning}`)));
  });
});
