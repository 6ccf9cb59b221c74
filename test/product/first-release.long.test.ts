// Programs written for the first release keep working, what it stored opens whole, and it can still use what we store.
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { packageRoot } from "../../lib/installation.ts";
import { machine, type Shell, until } from "../support/machine.ts";
import { firstRelease } from "../support/release.ts";

const { folder: release, old } = firstRelease();

const WORKFLOW = `name: CI
on: [push, pull_request, workflow_dispatch]
jobs:
  build:
    runs-on: self-hosted
    steps:
      - uses: trunks/checkout@v1
      - run: echo "the word has $(printf %s "$WORD" | wc -c) letters"
        env: {WORD: "\${{ secrets.WORD }}"}
`;

/** A mirrored storage with history, a tag, a secret and a run, all written by the release that `as` chooses. */
async function usedStorage(as: (shell: Shell) => Shell) {
  const home = as(machine());
  await home.trunks("storage", "add", "primary", "--backend", "local", "--path", home.path("store"));
  await home.trunks("storage", "add", "backup", "--backend", "local", "--path", home.path("backup"), "--mirror");
  const repo = await home.init("app", "trunks://primary/app");
  await repo.commit({ ".trunks/workflows/ci.yml": WORKFLOW, "a.txt": "1\n" }, "Start");
  await repo.git("tag", "--annotate", "--message", "One", "v1");
  await repo.git("push", "--set-upstream", "origin", "main", "v1");
  expect((await repo.start("trunks", ["actions", "secrets", "set", "WORD"], "hunter2").ended).status).toBe(0);
  await home.trunks("runner", "--once");
  const today = (shell: Shell) => shell.with({ PATH: machine().env.PATH });
  return { home: today(home), repo: today(repo) };
}

/** Each field's path with its type. A null says nothing of the type. */
function fieldsOf(value: unknown, path = ""): string[] {
  if (Array.isArray(value)) return value.flatMap((item) => fieldsOf(item, `${path}[]`));
  if (value === null) return [path];
  if (typeof value !== "object") return [path, `${path}: ${typeof value}`];
  return [path, ...Object.entries(value).flatMap(([name, field]) => fieldsOf(field, `${path}.${name}`))];
}

test("every command and flag of the first release is still there", async () => {
  const home = machine();
  const pending: string[][] = [[]];
  for (const words of pending) {
    const [before, now] = await Promise.all([old(home), home].map((shell) => shell.trunks(...words, "--help")));
    const flagsIn = (help: string) =>
      [...help.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)/gm)].flatMap((found) => found.slice(1));
    expect(flagsIn(now), `trunks ${words.join(" ")}`).toEqual(expect.arrayContaining(flagsIn(before).filter(Boolean)));
    // An unknown command would get its parent's help.
    expect(now).toContain(`Usage: ${["trunks", ...words].join(" ")}`);
    if (!/^Usage: .*\[command\]/.test(before)) continue;
    const names = [...before.matchAll(/^ {2}([a-z][a-z-]*) {2,}\S/gm)].map(([, name]) => name);
    pending.push(...names.filter((name) => name !== "help").map((name) => [...words, name]));
  }
  expect(pending.length).toBeGreaterThan(60);
});

test("every input and output of its Actions is still there, with the same default", () => {
  for (const file of ["action.yml", "actions/push/action.yml", "actions/mirror/action.yml"]) {
    const [before, now] = [release, packageRoot()].map((root) => parse(readFileSync(join(root, file), "utf8")));
    for (const [name, input] of Object.entries<{ default?: string }>(before.inputs)) {
      expect(now.inputs[name], `${file}: ${name}`).toBeDefined();
      expect(now.inputs[name].default, `${file}: ${name}`).toBe(input.default);
    }
    expect(Object.keys(now.outputs)).toEqual(expect.arrayContaining(Object.keys(before.outputs)));
  }
});

test("a program written for its SDK and store library finds every name, and gets every field", async () => {
  const program = `
    import * as sdk from "@trunks/toolkit";
    import * as stores from "@trunks/toolkit/store";
    const storage = "local://" + process.cwd() + "/store";
    const trunks = new sdk.Trunks({ storage, repo: "app" });
    const results = { repo: await trunks.repos.create({ name: "app" }) };
    const trunk = await sdk.Trunk.open({ backend: storage, name: "app" });
    await trunk.write("a.txt", "one");
    results.commit = await trunk.commit({ message: "One" });
    results.push = await trunk.push();
    results.list = await trunk.list();
    results.log = await trunk.log();
    results.pull = await trunk.pull();
    await trunk.close();
    results.branch = await trunks.branches.create({ name: "topic" });
    results.tag = await trunks.tags.create({ name: "v1" });
    const workspace = await trunks.mount({ path: "mounted" });
    results.status = await workspace.status();
    await workspace.close();
    const store = await stores.openStore(storage);
    await stores.writeText(store, "key", "value");
    results.page = await store.list("", { folders: true });
    await store.close();
    const members = (object) => Object.getOwnPropertyNames(Object.getPrototypeOf(object));
    const objects = { trunk, trunks, workspace, ...trunks };
    const names = [...Object.keys(sdk), ...Object.keys(stores), ...Object.keys(store)];
    for (const [name, object] of Object.entries(objects)) names.push(...members(object).map((member) => name + "." + member));
    console.log(JSON.stringify({ names, results }));
  `;
  const [before, now] = await Promise.all(
    [release, packageRoot()].map(async (root) => {
      const home = machine();
      home.write({ "program.mjs": program, "store/.keep": "" });
      mkdirSync(home.path("node_modules/@trunks"), { recursive: true });
      symlinkSync(root, home.path("node_modules/@trunks/toolkit"));
      return JSON.parse(await home.run("node", "program.mjs"));
    }),
  );
  expect(now.names).toEqual(expect.arrayContaining(before.names));
  expect(fieldsOf(now.results)).toEqual(expect.arrayContaining(fieldsOf(before.results)));
});

test("its profiles, repos, runs and secrets open whole, and reports and routes keep their fields", async () => {
  const { home, repo } = await usedStorage(old);
  const reports = ["storage list", "repo list", "repo get", "branch list", "tag list", "status", "audit", "check"];
  const ofRuns = ["list", "show --id 1", "watch", "triggers", "secrets list", "retention"].map(
    (words) => `actions ${words}`,
  );
  for (const words of [...reports, ...ofRuns].map((line) => line.split(" "))) {
    const before = await old(repo).json(...words);
    expect(fieldsOf(await repo.json(...words)), words.join(" ")).toEqual(expect.arrayContaining(fieldsOf(before)));
  }
  const [routesBefore, routesNow] = await Promise.all([old(home), home].map(dashboardAnswers));
  expect(fieldsOf(routesNow)).toEqual(expect.arrayContaining(fieldsOf(routesBefore)));

  expect(await repo.trunks("actions", "logs", "--id", "1")).toContain("the word has 7 letters");
  await repo.commit({ "a.txt": "2\n" });
  await repo.git("push");
  await home.trunks("runner", "--once");
  expect(await repo.trunks("actions", "logs")).toContain("the word has 7 letters");
  expect(await repo.json("check")).toMatchObject({ ok: true, problems: [], mirrors: ["backup"] });
});

async function dashboardAnswers(home: Shell) {
  const ui = home.start("trunks", ["ui", "--port", "0"]);
  const link = new URL(await until(() => /http:\S+/.exec(ui.output.stdout + ui.output.stderr)?.[0]));
  const answers: Record<string, unknown> = {};
  for (const route of ["repos", "runs?repo=app", "run?repo=app&id=1"].map((call) => `/api/${call}`)) {
    const response = await fetch(new URL(route, link));
    expect([route, response.status]).toEqual([route, 200]);
    answers[route] = await response.json();
  }
  return answers;
}

test("work that its watcher saved is restored", async () => {
  const { home } = await usedStorage(old);
  const lost = old(home).cd("lost");
  await old(home).trunks("mount", "--repo", "app", "--path", "lost");
  await lost.commit({ "committed.txt": "not pushed" });
  lost.write({ "a.txt": "not committed" });
  const watcher = lost.start("trunks", ["mount", "--watch", "--foreground"]);
  await until(async () => (await old(home.cd("app")).json("saved", "list")).data.length > 0);
  watcher.killGroup();

  await home.trunks("mount", "--repo", "app", "--path", "found");
  await home.cd("found").trunks("saved", "restore");
  const read = (name: string) => readFileSync(home.path("found", name), "utf8");
  expect([read("committed.txt"), read("a.txt")]).toEqual(["not pushed", "not committed"]);
});

test("it clones, fetches, pushes and cleans what today's release wrote, and loses nothing by it", async () => {
  const { home, repo } = await usedStorage((shell) => shell);
  const other = old(home.with({ XDG_CACHE_HOME: home.path("old cache") }));
  const clone = await other.clone("trunks://primary/app", "clone");
  await repo.git("switch", "--create", "topic");
  const head = await repo.commit({ "b.txt": "of the topic" });
  await repo.git("push", "origin", "topic");
  await home.trunks("runner", "--once");
  const [run] = (await repo.json("actions", "list", "--event", "pull_request")).data;

  await clone.git("fetch");
  expect(await clone.git("rev-parse", "origin/topic")).toBe(head);
  // This many entries make it write a snapshot, from which it drops whatever it does not know.
  for (let count = 0; count < 9; count++) {
    await clone.commit({ "a.txt": `${count}\n` });
    await clone.git("push", "--push-option", "ci.skip");
  }
  await clone.trunks("check", "--clean", "--retention-days", "0", "--grace", "0");

  // Its runner may refuse the repo, but must say so and change nothing.
  const ciFiles = () => readdirSync(home.path("store/trunks/app.ci"), { recursive: true }).sort();
  const before = ciFiles();
  expect((await other.try("trunks", "runner", "--once")).stderr).toContain("Upgrade Trunks");
  expect(ciFiles()).toEqual(before);

  const fresh = home.with({ XDG_CACHE_HOME: home.path("new cache") }).cd("app");
  expect(await fresh.json("check")).toMatchObject({ ok: true, problems: [] });
  expect(await fresh.json("pr", "show")).toMatchObject({ number: 1, state: "open", sha: head, mergeable: true });
  await fresh.trunks("actions", "rerun", run.id);
  await fresh.trunks("runner", "--once");
  expect(await fresh.json("actions", "watch", run.id)).toMatchObject({ attempt: 2, conclusion: "success" });
});
