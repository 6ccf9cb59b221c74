import { chmodSync, renameSync } from "node:fs";
import { delimiter } from "node:path";
import { expect, test } from "vitest";
import { fileIn, filesHolding, seeded } from "../actions/harness.ts";
import { shared } from "../support/backends.ts";
import { githubRepository, startEmulator, TOKEN } from "../support/github.ts";
import { until } from "../support/machine.ts";

const emulator = shared(startEmulator);

test("trunks mirror github reports, fails by name, and keeps the token from command lines, settings and output", async () => {
  const [{ laptop, first }, github] = await Promise.all([seeded(), githubRepository(await emulator())]);
  const home = laptop.cd("..");
  await home.git("config", "--global", "credential.helper", "store");
  const realGit = await home.run("sh", "-c", "command -v git");
  home.write({
    "spy/git": `#!/bin/sh\n{ echo "$@"; env | grep ^GIT_CONFIG; } >> "$HOME/calls"\nexec "${realGit}" "$@"\n`,
  });
  chmodSync(home.path("spy/git"), 0o755);
  const shell = laptop.with({
    ...github.env,
    PATH: home.path("spy") + delimiter + home.env.PATH,
    GIT_TRACE_CURL: home.path("trace"),
  });
  const command = ["mirror", "github", "--to", github.name];

  expect(await shell.trunks(...command, "--dry-run")).toBe(`main: would be pushed at ${first.slice(0, 7)}`);
  expect(await shell.json(...command)).toEqual({
    object: "mirror",
    repo: "app",
    github_repository: github.name,
    dry_run: false,
    refs: [
      {
        ref: "refs/heads/main",
        sha: first,
        status: "pushed",
        message: null,
        pull_request: null,
        results: [],
        errors: [],
      },
    ],
  });
  expect(fileIn(home, "calls")).toContain("--force-with-lease=refs/heads/main:");
  for (const secret of [TOKEN, btoa(`x-access-token:${TOKEN}`)]) {
    expect(await filesHolding(secret, home.cwd)).toEqual([]);
  }

  await github.commit("main");
  await laptop.commit({ ours: "" });
  await laptop.git("push", "--quiet");
  const cases: [string[], Record<string, string>, number, RegExp][] = [
    [command, {}, 1, /main: diverged[\s\S]*1 ref could not be mirrored/],
    [
      command,
      { GITHUB_TOKEN: "ghp_wrong" },
      1,
      /^(?!.*ghp_wrong)trunks: the token for .* is missing, wrong or expired/,
    ],
    [["mirror", "github", "--to", "acme/absent"], {}, 1, /there is no repository acme\/absent/],
    [[...command, "--draft"], {}, 2, /need --pr/],
  ];
  for (const [args, env, status, message] of cases) {
    const outcome = await shell.with(env).try("trunks", ...args);
    expect([outcome.status, outcome.stdout + outcome.stderr]).toEqual([status, expect.stringMatching(message)]);
  }
});

test("--watch sends pushes as they arrive, and outlasts an outage of GitHub", async () => {
  const [{ laptop, first }, github] = await Promise.all([seeded(), githubRepository(await emulator())]);
  const watcher = laptop
    .with(github.env)
    .start("trunks", ["mirror", "github", "--to", github.name, "--watch", "--json"]);
  await until(() => watcher.output.stdout.includes(first));

  renameSync(github.bare.cwd, `${github.bare.cwd}.away`);
  const second = await laptop.commit({ more: "" });
  await laptop.git("push", "--quiet");
  await until(() => watcher.output.stderr.includes("Trying again"));
  renameSync(`${github.bare.cwd}.away`, github.bare.cwd);
  await until(() => watcher.output.stdout.includes(second));
  watcher.child.kill("SIGINT");

  const { status, stdout } = await watcher.ended;
  const reports = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line).refs);
  expect([status, await github.tip("main")]).toEqual([0, second]);
  expect(reports).toMatchObject([[{ sha: first, status: "pushed" }], [{ sha: second, status: "pushed" }]]);
});
