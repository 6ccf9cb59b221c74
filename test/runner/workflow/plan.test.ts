import { describe, expect, test, vi } from "vitest";
import { listWorkflows } from "../../../lib/ci/push-rules.ts";
import { TrunksError } from "../../../lib/errors.ts";
import { githubContext } from "../../../runner/workflow/github.ts";
import { dispatchInputs } from "../../../runner/workflow/inputs.ts";
import { findWorkflow, loadWorkflow, pinsOf } from "../../../runner/workflow/load.ts";
import { evaluateRunSettings, listSchedules, planPush } from "../../../runner/workflow/plan.ts";
import { CI, factsOf, load, pushOf, sourceOf, WORK } from "./fixtures.ts";

const on = (text: string) => `on: ${text}\njobs: {a: {${WORK}}}`;

async function decide(trigger: string, { changed, options = [], ...event }) {
  const plan = await planPush(sourceOf({ [CI]: on(trigger) }), pushOf(event), {
    options,
    changedPaths: async () => changed,
  });
  return plan.start.length > 0 ? "starts" : plan.ignored[0].reason;
}

const TAG = { ref: "refs/tags/v1" };

test.each([
  ["[pull_request, push]", {}, "starts"],
  ["push", TAG, "starts"],
  ["[pull_request]", {}, "it runs on pull_request, not on push"],
  ["{push: {branches: [dev, 'rel/**']}}", {}, "the branch main is left out by branches: [dev, rel/**]"],
  ["{push: {branches-ignore: 'm*'}}", {}, "the branch main is left out by branches-ignore: [m*]"],
  ["{push: {branches-ignore: dev}}", {}, "starts"],
  ["{push: {branches-ignore: dev}}", TAG, "it filters by branches-ignore only, and v1 is a tag"],
  ["{push: {tags: 'v*'}}", {}, "it filters by tags only, and main is a branch"],
  ["{push: {branches: main, tags: 'v*'}}", TAG, "starts"],
  ["{push: {tags-ignore: 'v*'}}", TAG, "the tag v1 is left out by tags-ignore: [v*]"],
  ["{push: {paths: 'src/**'}}", { changed: ["a.md", "src/a"] }, "starts"],
  ["{push: {paths: 'src/**'}}", { changed: ["a.md"] }, "every changed file is left out by paths: [src/**]"],
  ["{push: {paths: 'src/**'}}", { changed: ["a.md"], ...TAG }, "starts"],
  ["{push: {paths: 'src/**'}}", { changed: undefined }, "starts"],
  ["{push: {paths-ignore: '**.md'}}", { changed: ["a.md", "b.c"] }, "starts"],
  ["{push: {paths-ignore: '**.md'}}", { changed: ["a.md"] }, "every changed file is left out by paths-ignore: [**.md]"],
  ["{push: {paths-ignore: '**.md'}}", { changed: [] }, "it filters by paths-ignore, and no file changed"],
  ["push", { sha: "0".repeat(40) }, "the ref was deleted"],
  ["push", { options: ["ci.skip"] }, "it was pushed with -o ci.skip"],
  ...[
    "[skip ci]",
    "[CI SKIP]",
    "[no ci]",
    "[skip actions]",
    "[actions skip]",
    "skip-checks: true",
    "skip-checks:true",
  ].map((mark) => ["push", { message: `Fix\n\n\n${mark}\n` }, `the commit message says ${mark}`]),
  ["push", { message: "Explain\nskip-checks: true\nin the docs" }, "starts"],
])("a push: on %s with %j", async (trigger, push, expected) => expect(await decide(trigger, push)).toBe(expected));

test("one broken workflow does not stop the others, and the changes are read once", async () => {
  const files = {
    "a.yml": on("{push: {paths: a}}"),
    "b.yaml": on("{push: {paths: b}}"),
    "c.yml": "on: push\njobz:",
    "d.txt": "",
  };
  const source = sourceOf(
    Object.fromEntries(Object.entries(files).map(([name, text]) => [`.trunks/workflows/${name}`, text])),
  );
  const changedPaths = vi.fn(async () => ["b"]);
  expect(await planPush(source, pushOf(), { options: [], changedPaths })).toMatchObject({
    start: [{ path: ".trunks/workflows/b.yaml" }],
    invalid: [{ message: expect.stringContaining(".trunks/workflows/c.yml:2:1: Unexpected value 'jobz'") }],
    ignored: [{ path: ".trunks/workflows/a.yml" }],
  });
  expect(changedPaths).toHaveBeenCalledOnce();
});

test(".trunks/workflows goes before .github/workflows, and a workflow is found by file or name", async () => {
  const source = sourceOf({
    [CI]: on("push"),
    ".trunks/workflows/a.yml": `name: Nightly\n${on("push")}`,
    ".trunks/workflows/b.yml": "",
  });
  expect(await listWorkflows(source)).toEqual([".trunks/workflows/a.yml", ".trunks/workflows/b.yml"]);
  for (const name of ["a", "a.yml", "./.trunks/workflows/a.yml", "nightly"]) {
    expect(await findWorkflow(source, name)).toBe(".trunks/workflows/a.yml");
  }
  await expect(findWorkflow(source)).rejects.toThrow("say which workflow: a.yml, b.yml.");
  await expect(findWorkflow(source, "ci")).rejects.toThrow('there is no workflow "ci"');
});

test("schedules are listed with their time zones", async () => {
  const source = sourceOf({
    [CI]: on("{schedule: [cron: '0 3 * * *', {cron: '0 9 * * 1', timezone: Asia/Tokyo}]}"),
    ".github/workflows/bad.yml": "[",
  });
  expect(await listSchedules(source)).toEqual([
    { path: CI, cron: "0 3 * * *" },
    { path: CI, cron: "0 9 * * 1", timezone: "Asia/Tokyo" },
  ]);
});

test("run-name and the run's concurrency", async () => {
  const top =
    "name: CI\nrun-name: By ${{ github.actor }} for ${{ vars.team }}\nconcurrency:\n  group: ${{ github.workflow }}-${{ github.head_ref || github.ref }}\n  cancel-in-progress: ${{ github.ref_name == 'main' }}";
  expect(evaluateRunSettings(await load(`${top}\n${on("push")}`), factsOf({ vars: { TEAM: "web" } }))).toEqual({
    name: "By dev for web",
    concurrency: { group: "ci-refs/heads/main", cancelInProgress: true, queue: "single" },
  });
});

test("the github context and the event payloads", async () => {
  const workflow = await load(on("push"));
  const context = (event) =>
    githubContext(workflow, factsOf({ event: pushOf(event), attempt: 2, triggeringActor: "ops" }));
  expect(context({ ref: "refs/tags/v1/x", after: "c".repeat(40) })).toMatchObject({
    ...{ ref_name: "v1/x", ref_type: "tag", sha: "a".repeat(40), repository_owner: "team", triggering_actor: "ops" },
    ...{ run_id: "7", run_number: "3", run_attempt: "2", workflow: CI, workflow_ref: `team/app/${CI}@refs/tags/v1/x` },
    event: {
      ...{ before: "0".repeat(40), after: "c".repeat(40), created: true, commits: [{ id: "a".repeat(40) }] },
      head_commit: { message: "Change things", author: { email: "dev@example.com" } },
      repository: { name: "app", default_branch: "main", owner: { login: "team" } },
    },
  });
  expect(context({ name: "workflow_dispatch", inputs: { dry: false } }).event).toMatchObject({
    inputs: { dry: "false" },
  });
  expect(context({ name: "schedule", schedule: "0 3 * * *" }).event).toMatchObject({ schedule: "0 3 * * *" });
});

test.each([
  ["Zoë O'Brien", "Zoë-O-Brien"],
  ["renovate[bot]", "renovate[bot]"],
  ["-$(;)", "unknown"],
])("the actor %s is one word, as a login is", async (actor, login) => {
  expect(githubContext(await load(on("push")), factsOf({ event: pushOf({ actor }) }))).toMatchObject({
    actor: login,
    triggering_actor: login,
    event: { sender: { login }, pusher: { name: login } },
  });
});

describe("dispatch inputs", async () => {
  const inputs =
    "who: {type: environment, required: true}, dry: {type: boolean}, n: {type: number, default: 2}, size: {type: choice, options: [s, m], default: m}";
  const workflow = await load(on(`{workflow_dispatch: {inputs: {${inputs}}}}`));

  test("get their types and defaults", () => {
    expect(dispatchInputs(workflow, { WHO: "007" })).toEqual({ who: "007", dry: false, n: 2, size: "m" });
    expect(dispatchInputs(workflow, { who: "x", dry: "True", n: "1.5", size: "s" })).toEqual({
      who: "x",
      dry: true,
      n: 1.5,
      size: "s",
    });
  });

  test.each([
    [{ who: "" }, 'the input "who" is required'],
    [{ dry: "yes" }, 'must be true or false, not "yes"'],
    [{ n: "two" }, "must be a number"],
    [{ size: "xl" }, "must be one of s, m"],
    [{ colour: "red" }, 'has no input "colour". It has: who, dry, n, size'],
    [{ who: "x".repeat(70_000) }, "longer than the limit"],
  ])("are refused: %#", (given, message) =>
    expect(() => dispatchInputs(workflow, { who: "x", ...given })).toThrow(message),
  );

  test("need workflow_dispatch", async () => {
    const other = await load(on("push"));
    expect(() => dispatchInputs(other, {})).toThrow("Add workflow_dispatch");
  });
});

describe("a workflow of another repository", () => {
  const caller = sourceOf({ [CI]: "on: push\njobs:\n  a: {uses: org/shared/.github/workflows/outer.yml@main}" });
  const shared = sourceOf({
    ".github/workflows/outer.yml": "on: workflow_call\njobs: {b: {uses: ./.github/workflows/ci.yml}}",
    [CI]: on("workflow_call"),
  });

  test("calls into its own commit, which is pinned", async () => {
    const openRepository = vi.fn(async () => ({ ...shared, commit: "c1" }));
    const workflow = await loadWorkflow({ ...caller, openRepository }, CI);
    expect(workflow.calls.get("a")?.calls.get("b")?.origin).toEqual({
      repository: "org/shared",
      ref: "main",
      commit: "c1",
    });
    await loadWorkflow({ ...caller, openRepository }, CI, pinsOf(workflow));
    expect(openRepository.mock.calls).toEqual([
      ["org/shared", "main"],
      ["org/shared", "c1"],
    ]);
  });

  test("fails the run if it is missing, but not in an outage", async () => {
    const plan = (code) =>
      planPush({ ...caller, openRepository: () => Promise.reject(new TrunksError(code, "no")) }, pushOf(), {
        options: [],
        changedPaths: async () => [],
      });
    expect((await plan("not_found")).invalid[0].message).toBe(`${CI}:3:13: Cannot read org/shared@main: no`);
    await expect(plan("unavailable")).rejects.toMatchObject({ code: "unavailable" });
  });
});

test("limits on called workflows", async () => {
  const calling = (...names) =>
    `on: workflow_call\njobs: {${names.map((name) => `j${name}: {uses: ./.github/workflows/${name}.yml}`)}}`;
  const numbers = (count) => Array.from({ length: count }, (_, n) => n);
  const chain = (length) =>
    Object.fromEntries(numbers(length).map((n) => [`${n}.yml`, n + 1 < length ? calling(n + 1) : on("workflow_call")]));
  expect((await load(calling(0), chain(9))).calls.size).toBe(1);
  await expect(load(calling(0), chain(10))).rejects.toThrow("limit of 10 levels");
  const many = Object.fromEntries(numbers(51).map((n) => [`${n}.yml`, on("workflow_call")]));
  await expect(load(calling(...numbers(51)), many)).rejects.toThrow("limit of 50");
});
