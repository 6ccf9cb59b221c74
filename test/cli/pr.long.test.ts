import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { machine, type Shell } from "../support/machine.ts";

const CI = ".github/workflows/ci.yml";

const workflow = (events: string, ...scripts: string[]) =>
  `name: ci\non: ${events}\njobs:\n  test:\n    runs-on: ubuntu-latest\n    steps:\n      - uses: actions/checkout@v4\n` +
  scripts.map((script) => `      - run: ${JSON.stringify(script)}\n`).join("");

/** A repo with these files on `main`, and `topic` checked out. */
async function project(files: Record<string, string>) {
  const home = machine();
  await home.trunks("storage", "add", "primary", "--backend", "local", "--path", home.path("store"));
  const repo = await home.init("app", "trunks://primary/app");
  await send(repo, { "file.txt": "1\n2\n3\n4\n5\n6\n7\n", ...files }, "Start");
  await repo.git("switch", "--quiet", "--create", "topic");
  return { home, repo };
}

async function send(repo: Shell, files: Record<string, string>, message = "Change") {
  const sha = await repo.commit(files, message);
  await repo.git("push", "--quiet", "--force", "origin", "HEAD");
  return sha;
}

async function onMain(repo: Shell, files: Record<string, string>) {
  await repo.git("switch", "--quiet", "main");
  const sha = await send(repo, files);
  await repo.git("switch", "--quiet", "topic");
  return sha;
}

test("a job of a pull request builds the test merge, and sees GitHub's contexts, payload and refs", async () => {
  const { home, repo } = await project({
    [CI]: workflow(
      "{push: {branches: [release]}, pull_request: {}}",
      'echo "names $GITHUB_EVENT_NAME $GITHUB_REF $GITHUB_REF_NAME $GITHUB_HEAD_REF $GITHUB_BASE_REF"',
      'echo "lines $(xargs < file.txt)"; git cat-file -p HEAD | grep ^parent | xargs; cp "$GITHUB_EVENT_PATH" "$KEPT"',
      'git fetch -q origin pull/1/head:own +refs/pull/1/merge:merge; echo "refs $(git rev-parse own merge | xargs)"',
    ).replace("jobs:", "env: {KEPT: '${{ vars.KEPT }}'}\njobs:"),
  });
  const base = await onMain(repo, { "file.txt": "one\n2\n3\n4\n5\n6\n7\n" });
  const head = await send(repo, { "file.txt": "1\n2\n3\n4\n5\n6\nseven\n" }, "Spell $(seven)");
  const work = () => home.trunks("runner", "--once", "--var", `KEPT=${home.path("event.json")}`);
  await work();

  const run = await repo.json("actions", "watch");
  expect(run).toMatchObject({
    event: "pull_request",
    ref: "refs/pull/1/merge",
    conclusion: "success",
    title: "Spell $(seven)",
  });
  const log = await repo.trunks("actions", "logs");
  expect(log).toContain("names pull_request refs/pull/1/merge 1/merge topic main");
  expect(log).toContain("lines one 2 3 4 5 6 seven");
  expect(log).toContain(`parent ${base} parent ${head}`);
  expect(log).toContain(`refs ${head} ${run.sha}`);
  const payload = () => JSON.parse(readFileSync(home.path("event.json"), "utf8"));
  expect(payload()).toMatchObject({
    action: "opened",
    number: 1,
    pull_request: {
      ...{ number: 1, title: "Spell $(seven)", draft: false, merged: false, commits: 1, merge_commit_sha: run.sha },
      head: { ref: "topic", sha: head, repo: { full_name: "app", fork: false } },
      base: { ref: "main", sha: base },
    },
  });
  expect(await repo.git("ls-remote", "origin")).not.toContain("pull");

  const next = await send(repo, { more: "" });
  await work();
  expect(payload()).toMatchObject({ action: "synchronize", before: head, after: next });
  expect(await repo.json("pr", "show")).toMatchObject({
    ...{ object: "pull_request", number: 1, state: "open", draft: false, head: "topic", base: "main", sha: next },
    ...{ mergeable: true, checks: { state: "success" } },
  });
  await home.trunks("check", "--repo", "app");
});

test("a conflict starts no pull_request run, is shown with its files, and is not green", async () => {
  const { home, repo } = await project({
    [CI]: workflow("pull_request", "true"),
    ".github/workflows/lint.yml": workflow("push", "true"),
    ".github/workflows/label.yml": workflow("pull_request_target", 'echo "on $GITHUB_REF $(git rev-parse HEAD)"'),
  });
  const base = await onMain(repo, { "file.txt": "ours\n" });
  await send(repo, { "file.txt": "theirs\n" });
  await home.trunks("runner", "--once");
  const { data } = await repo.json("actions", "list", "--branch", "topic");
  expect(data.map(({ event }) => event)).toEqual(["pull_request_target", "push"]);
  expect(await repo.trunks("actions", "logs", data[0].id)).toContain(`on refs/heads/main ${base}`);
  const watched = await repo.try("trunks", "actions", "watch");
  expect([watched.status, watched.stdout]).toEqual([1, expect.stringContaining("#1 conflicts with main in file.txt")]);
  expect(await repo.json("pr", "show")).toMatchObject({
    mergeable: false,
    conflicts: ["file.txt"],
    checks: { state: "conflict" },
  });
  const local = await repo.try("trunks", "actions", "run", "ci.yml", "--local", "--event", "pull_request");
  expect([local.status, local.stderr]).toEqual([1, expect.stringContaining("conflicts with main in file.txt")]);

  await repo.git("merge", "--quiet", "--no-edit", "-X", "theirs", "main");
  await send(repo, { resolved: "" });
  await home.trunks("runner", "--once");
  expect(await repo.json("pr", "show")).toMatchObject({ mergeable: true, checks: { state: "success" } });
});

test("a secret that is limited to main reaches no pull request into main, until that is merged", async () => {
  const types = "{types: [opened, closed]}";
  const show = "echo \"$GITHUB_EVENT_NAME on $GITHUB_REF has ${{ secrets.DEPLOY != '' }} ${{ secrets.ANY != '' }}\"";
  const { home, repo } = await project({
    [CI]: workflow(`{pull_request: ${types}, pull_request_target: ${types}}`, show),
  });
  await repo.start("trunks", ["actions", "secrets", "set", "DEPLOY", "--branch", "main"], "for main").ended;
  await repo.start("trunks", ["actions", "secrets", "set", "ANY"], "for all").ended;
  await send(repo, { a: "" });
  await repo.git("push", "--quiet", "origin", "topic:main");
  await home.trunks("runner", "--once");
  const logs = await Promise.all(["1", "2", "3", "4"].map((id) => repo.trunks("actions", "logs", id)));
  expect(logs.map((log) => /pull_request\w* on \S+ has \w+ \w+/.exec(log)?.[0])).toEqual([
    "pull_request on refs/pull/1/merge has false true",
    "pull_request_target on refs/heads/main has false true",
    "pull_request on refs/heads/main has true true",
    "pull_request_target on refs/heads/main has true true",
  ]);
});

test("the commands create, change, list and diff pull requests, and refuse bad input without a change", async () => {
  const { home, repo } = await project({});
  await repo.git("push", "--quiet", "origin", "main:release");
  await repo.git("mv", "file.txt", "moved.txt");
  await send(repo, { "new é.txt": "new\r\n" }, "Move it");
  await onMain(repo, { other: "" });

  expect(await repo.json("pr", "create", "--title", "Mine", "--draft")).toMatchObject({
    number: 1,
    title: "Mine",
    draft: true,
  });
  expect(await repo.json("pr", "create", "--base", "release", "--body", "Why")).toMatchObject({
    number: 2,
    title: "Move it",
    body: "Why",
  });
  expect(await repo.trunks("pr", "diff", "1")).toBe(await repo.git("diff", "main...topic"));
  expect((await repo.json("pr", "diff", "#1")).files).toEqual(["file.txt", "moved.txt", "new é.txt"]);
  await repo.trunks("pr", "ready", "1");
  await repo.trunks("pr", "close", "topic");
  const listed = async (...flags: string[]) => (await home.json("pr", "list", "--repo", "app", ...flags)).data;
  expect(await listed()).toMatchObject([{ number: 1, draft: false }]);
  const before = await listed("--state", "all");
  expect(before).toMatchObject([{ number: 2, state: "closed", mergeable: null }, { number: 1 }]);

  for (const [args, status, message] of [
    ["create", 1, "#1 from topic into main is open already"],
    ["create --head nowhere", 1, 'no branch "nowhere"'],
    ["create --head release", 1, "release has no commit that main lacks"],
    ["create --head main", 1, "both main"],
    ["create --base a..b", 2, "not a legal branch name"],
    ["edit --title=", 1, "one line of text"],
    ["show 9", 1, "no pull request #9"],
    ["show 0", 1, "from 1 up"],
    ["close release", 1, 'no pull request for the branch "release"'],
    ["close 2", 1, "already closed"],
    ["reopen 1", 1, "is open"],
    ["list --state done", 2, "open, merged, closed, all"],
  ] as const) {
    const refused = await repo.try("trunks", "pr", ...args.split(" "));
    expect([args, refused.status, refused.stderr]).toEqual([args, status, expect.stringContaining(message)]);
  }
  expect(await listed("--state", "all")).toEqual(before);
  expect(await repo.json("pr", "reopen", "2")).toMatchObject({ state: "open" });

  expect(await repo.json("repo", "update", "--pull-requests", "manual")).toMatchObject({ pull_requests: "manual" });
  await repo.git("push", "--quiet", "origin", "topic:another");
  expect(await listed("--head", "another")).toEqual([]);
});

test("a local run for a pull request builds the work tree merged into the default branch", async () => {
  const { repo } = await project({
    [CI]: workflow("pull_request", 'echo "$GITHUB_HEAD_REF into $GITHUB_BASE_REF: $(ls | xargs)"'),
  });
  await onMain(repo, { "of-main": "" });
  repo.write({ uncommitted: "" });
  expect(await repo.trunks("actions", "run", "--local")).toContain("topic into main: file.txt of-main uncommitted");
  await repo.git("switch", "--quiet", "main");
  const onDefault = await repo.trunks("actions", "run", "--local", "--event", "pull_request");
  expect(onDefault).toContain("work-tree into main: file.txt of-main uncommitted");
});

test("an action that lists a pull request's files asks the runner, and not GitHub", async () => {
  const steps = "steps: [uses: dorny/paths-filter@v3]";
  const { home, repo } = await project({
    [CI]: `on: pull_request\njobs:\n  a: {runs-on: self-hosted, ${steps}}\n`,
    old: "1",
  });
  const action = await home.init("actions/dorny/paths-filter");
  await action.commit({
    "action.yml": "name: a\ndescription: a\nruns: {using: node20, main: main.mjs}\n",
    "main.mjs": `const { GITHUB_API_URL, INPUT_TOKEN } = process.env;
      if (!GITHUB_API_URL.startsWith("http://127.0.0.1:")) process.exit(1);
      const ask = (number) => fetch(GITHUB_API_URL + "/repos/app//pulls/" + number + "/files", { headers: { authorization: "bearer " + INPUT_TOKEN } });
      console.log(await (await ask(1)).text(), (await ask(2)).status);`,
  });
  await action.git("tag", "v3");
  await onMain(repo, { "of-main": "" });
  await repo.git("rm", "--quiet", "old");
  await send(repo, { "file.txt": "", "src/new": "" });
  await home.with({ TRUNKS_ACTION_SOURCE: home.path("actions") }).trunks("runner", "--once");
  const files = [
    { filename: "file.txt", status: "modified" },
    { filename: "old", status: "removed" },
    { filename: "src/new", status: "added" },
  ];
  expect(await repo.trunks("actions", "logs")).toContain(`${JSON.stringify(files)} 404`);
});

test("a purge takes a commit out of the test merges too, with no runner", async () => {
  const { home, repo } = await project({ [CI]: workflow("pull_request", "true") });
  const leaked = await send(repo, { ".env": "password" });
  await home.trunks("runner", "--once");
  await repo.git("reset", "--quiet", "--hard", "main");
  await send(repo, { clean: "" });
  await repo.trunks("check", "--clean", "--retention-days", "0", "--grace", "0");
  const stranger = await home.with({ XDG_CACHE_HOME: home.path("cold") }).init("stranger");
  expect((await stranger.try("git", "fetch", "trunks://primary/app", leaked)).status).not.toBe(0);
});
