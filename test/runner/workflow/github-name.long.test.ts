import { expect, test } from "vitest";
import { findOriginName } from "../../../lib/ci/github-origin.ts";
import { machine } from "../../support/machine.ts";

// What a workflow that came from GitHub sees of its repository, through the real commands. No origin is contacted.

const SHOW = `
on: push
jobs:
  show:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
        with: {repository: "\${{ github.repository }}"}
      - uses: $/action
      - run: |
          test "$(git rev-parse HEAD)" = "$GITHUB_SHA"
          echo "sees \${{ github.repository }} \${{ github.repository_owner }} \${{ github.event.repository.full_name }}" \\
            "$GITHUB_REPOSITORY $GITHUB_REPOSITORY_OWNER in $TRUNKS_REPOSITORY"`;

test("a clone of acme/app keeps that name in its workflows until it is changed, and the trunk keeps its own", async () => {
  const home = machine();
  const configured = home.with({ TRUNKS_STORAGE_PRIMARY_URL: `local://${home.cd("store").cwd}` });
  const repo = await configured.init("folder", "git@github.invalid:acme/app.git");
  await repo.commit({
    ".github/workflows/ci.yml": SHOW,
    "action/action.yml": "runs: {using: composite, steps: [{shell: sh, run: 'true'}]}",
  });
  // The storage need not be set up yet.
  await home.cd("folder").trunks("init");
  await repo.git("push", "trunks", "main");
  await repo.trunks("runner", "--once");
  const asAcme = "sees acme/app acme acme/app acme/app acme in folder";
  expect(await repo.trunks("actions", "logs", "--id", "1")).toContain(asAcme);
  expect(await repo.json("repo", "get")).toMatchObject({ name: "folder", github_repository: "acme/app" });

  const refused = await repo.try("trunks", "repo", "update", "--unmatched-jobs", "fail", "--github-repository", "app");
  expect(refused.stderr).toContain("must be OWNER/NAME");
  expect(await repo.json("repo", "update", "--github-repository", "new/name")).toMatchObject({
    github_repository: "new/name",
    unmatched_jobs: "skip",
  });
  expect(await repo.trunks("actions", "run", "ci", "--local")).toContain("sees new/name new new/name new/name new in");

  // Another init, as in a colleague's fork, does not undo a choice.
  await repo.trunks("repo", "update", "--github-repository", "none", "--unmatched-jobs", "wait");
  await repo.trunks("init");
  await repo.commit({});
  await repo.trunks("push");
  expect(await repo.json("repo", "get")).toMatchObject({ github_repository: null, unmatched_jobs: "wait" });
});

test("the name comes from any address on a server that has just an owner and a name", async () => {
  const repo = await machine().init("app", "unset");
  for (const [url, name] of [
    ["https://user:token@github.invalid/Acme/my.app.git/", "Acme/my.app"],
    ["ssh://git@github.invalid:22/acme/app", "acme/app"],
    ["work:acme/app.git", "acme/app"],
    ["https://gitlab.invalid/group/subgroup/app.git", undefined],
    ["acme/app", undefined],
    ["file:///acme/app", undefined],
    ["trunks://primary/acme/app", undefined],
  ]) {
    await repo.git("remote", "set-url", "origin", String(url));
    expect(await findOriginName(repo.cwd), url).toBe(name);
  }
});
