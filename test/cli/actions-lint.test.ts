import { expect, test } from "vitest";
import { machine } from "../support/machine.ts";

const JOBS = "jobs:\n  test:\n    runs-on: linux\n    steps: [run: make]\n";

test("lint names file, line and column, and fails only for errors", async () => {
  const repo = await machine().init("my app");
  repo.write({
    ".github/workflows/ci.yml": Buffer.from(`\uFEFFon: [push, release]\n${JOBS}`.replaceAll("\n", "\r\n"), "utf16le"),
    ".github/workflows/deploy.yml": `on: workflow_call\n${JOBS}    timeout: 5\n`,
    ".github/workflows/release.yml": "on: push\njobs:\n  a: {uses: ./.github/workflows/deploy.yml}",
  });
  expect(await repo.cd("src").try("trunks", "actions", "lint")).toEqual({
    status: 1,
    stdout: [
      "../.github/workflows/ci.yml:1:12: warning: The release event is not supported: it never starts this workflow.",
      "../.github/workflows/deploy.yml:6:5: error: Unexpected value 'timeout'",
      "3 files checked: 1 error, 1 warning.\n",
    ].join("\n"),
    stderr: "",
  });
  const file = ".github/workflows/ci.yml";
  expect(await repo.json("actions", "lint", file)).toEqual({
    object: "lint",
    files: [file],
    problems: [{ file, line: 1, column: 12, severity: "warning", message: expect.stringContaining("release") }],
  });
  expect((await repo.try("trunks", "actions", "lint", ".github/workflows")).stdout).toContain("3 files checked");
  expect(await repo.try("trunks", "actions", "lint", "gone.yml")).toMatchObject({
    status: 1,
    stderr: "trunks: there is no file gone.yml.\n",
  });
});
