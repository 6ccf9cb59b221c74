import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { packageRoot } from "../../lib/installation.ts";
import { backends, shared } from "../support/backends.ts";
import { githubRepository, startEmulator, TOKEN } from "../support/github.ts";
import { release } from "./examples.ts";
import { filesHolding, HostedJob, seeded } from "./harness.ts";

const emulator = shared(startEmulator);
const s3 = shared(backends.s3);

test("the released Actions need no node_modules: checkout from a bucket, push, and mirror to a pull request", async () => {
  const [folder, server, github] = await Promise.all([release(), s3(), githubRepository(await emulator())]);
  for (let above = folder; above !== dirname(above); above = dirname(above)) {
    expect(existsSync(join(above, "node_modules"))).toBe(false);
  }
  for (const name of ["checkout", "push", "mirror"]) {
    expect(readdirSync(join(folder, name))).toEqual(["LICENSE", "action.yml", "dist", "package.json"]);
    expect(readFileSync(join(folder, name, "action.yml"), "utf8")).toMatch(/using: node24\n {2}main: dist\//);
  }
  expect(await filesHolding(packageRoot(), folder)).toEqual([]);

  const { inputs, first } = await seeded(server.url(), server.env);
  const job = new HostedJob({ GITHUB_SERVER_URL: github.serverUrl, GITHUB_REPOSITORY: github.name }, folder);
  expect(await job.uses("checkout", { ...inputs, cache: "true" }, server.env)).toMatchObject({ commit: first });
  await job.shell.git("fetch", "--quiet");
  job.shell.write({ work: "" });
  const { commit } = await job.uses("push", { branch: "work", message: "Do the work" });

  const mirror = { ...inputs, token: TOKEN, "pull-request": "true", labels: "a, b" };
  const outputs = await job.uses("mirror", mirror, server.env);
  const [pull] = await github.pulls();
  expect(outputs).toEqual({ mirrored: "true", "pull-request-number": "1", "pull-request-url": pull.html_url });
  expect(pull).toMatchObject({ title: "Do the work", head: { sha: commit }, labels: [{ name: "a" }, { name: "b" }] });
  expect(await job.uses("mirror", mirror, server.env)).toEqual({ ...outputs, mirrored: "false" });
  expect(job.masks).toEqual(expect.arrayContaining([TOKEN, server.env.AWS_SECRET_ACCESS_KEY]));
  await job.end();
});
