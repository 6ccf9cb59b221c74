import { readdirSync } from "node:fs";
import type { Command } from "commander";
import { expect, test } from "vitest";
import { createProgram } from "../../cli/program.ts";
import { site } from "../lib/sdk/fixtures.ts";
import { machine, scratch } from "../support/machine.ts";

function leaves(command: Command, words: string[] = []): [string, Command][] {
  const children = command.commands.filter((child) => !child.name().startsWith("__"));
  if (children.length === 0) return [[words.join(" "), command]];
  return children.flatMap((child) => leaves(child, [...words, child.name()]));
}

const COMMANDS = leaves(createProgram());
const having = (flag: string) =>
  COMMANDS.filter(([, { options }]) => options.some(({ long }) => long === flag)).map(([words]) => words);

test("the help describes every command, argument and flag", () => {
  const undescribed = COMMANDS.filter(([, command]) => {
    const parts = [...command.options, ...command.registeredArguments];
    return !command.description() || parts.some(({ description }) => !description);
  });
  expect(undescribed.map(([words]) => words)).toEqual([]);
});

test("every command that reports takes --json, and every list is paged", () => {
  const all = COMMANDS.map(([words]) => words);
  expect(all.filter((words) => !having("--json").includes(words))).toEqual(["ui", "shell", "completion"]);
  const lists = all.filter((words) => /(list|audit|triggers|runners|queue|artifacts)$/.test(words));
  expect(having("--limit")).toEqual(lists);
  expect(having("--offset")).toEqual(lists);
});

test.each([
  ["stauts", 2, /^trunks: unknown command 'stauts'\n\(Did you mean status\?\)/],
  ["actions show 1 2", 2, /^Usage: trunks actions show \[options\] \[run\]/m],
  ["actions list --event release", 2, /push, pull_request, pull_request_target, workflow_dispatch, schedule/],
  ["actions list --status fine", 2, /queued, in_progress, completed, success/],
  ["branch create", 2, /^trunks: give the branch's name/],
  ["repo get a:b", 2, /^trunks: "a:b" cannot be a repo's name/],
  ["checkpoint -m -Various", 1, /^trunks: this folder is not a mount/],
  ["repo list", 1, /^trunks: no storage is set up/],
  ["storage list", 0, /^No storage is set up/],
])("trunks %s ends with %i, and says why on stderr", async (line, status, words) => {
  const outcome = await machine().try("trunks", ...line.split(" "));
  expect(outcome).toEqual({ status, stdout: "", stderr: expect.stringMatching(words) });
});

test.each([
  "storage add a/b --url memory://",
  "storage add a --url gs://bucket",
  "storage add a --backend local --path store --of a/b",
  "storage add a --url memory://?timeout=soon",
  "storage ping memory://?colour=HUSH",
  "repo list --storage ./store",
  "repo create --name .team/app",
  "repo create app --default-branch a..b",
  "branch create a..b",
  "tag list --repo app.git",
  "mount --repo app --mode plain --no-git",
  "mount --repo app --foreground",
  "runner --repo app.git",
  "actions secrets remove 1st",
])("trunks %s is wrong usage, found before anything is looked for", async (line) => {
  const parsing = createProgram().parseAsync(line.split(" "), { from: "user" });
  await expect(parsing).rejects.toMatchObject({ code: "usage", message: expect.not.stringContaining("HUSH") });
});

test("an error cannot steer the terminal, and a page past the end is not taken for an empty list", async () => {
  const { seed, newMachine } = site();
  await seed({ a: "" });
  const home = newMachine();
  expect((await home.try("trunks", "repo", "get", "\x1b[2J")).stderr).not.toContain("\x1b");
  expect((await home.try("trunks", "repo", "list", "--offset", "5")).stderr).toBe("The list ends after 1.\n");
});

test("a storage inside a work tree gets a warning", async () => {
  const app = await machine().init("app");
  const add = (name: string, path: string) =>
    app.try("trunks", "storage", "add", name, "--backend", "local", "--path", path);
  expect(await add("inner", "store")).toMatchObject({ status: 0, stderr: expect.stringContaining("git clean") });
  expect(await add("outer", "../store")).toMatchObject({ status: 0, stderr: "" });
});

test("a local run whose reader has gone is cancelled, and clears up", async () => {
  const temporary = scratch();
  const app = await machine({ TMPDIR: temporary }).init("app");
  const step = "while echo more; do sleep 0.1; done";
  app.write({
    ".trunks/workflows/ci.yml": `{ on: push, jobs: { a: { runs-on: self-hosted, steps: [run: ${step}] } } }`,
  });
  const { stderr } = await app.try("sh", "-c", "trunks actions run --local | head -n 1");
  expect(stderr).toMatch(/^Cancelling\.[^\n]*\n$/);
  expect(readdirSync(temporary)).toEqual([]);
});
