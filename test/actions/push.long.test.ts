import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { scratch } from "../support/machine.ts";
import { checkedOut, fileIn, HostedJob, seeded } from "./harness.ts";

test("commits and pushes; nothing to push is success, and does not bring back a deleted branch", async () => {
  const { inputs, laptop, first, tip } = await seeded();
  const job = await checkedOut(inputs);
  expect(await job.uses("push", { message: "Nothing" })).toEqual({
    ref: "refs/heads/main",
    commit: first,
    pushed: "false",
  });

  job.shell.write({ "new file": "text" });
  await job.shell.git("tag", "v1");
  const message = "-Add a file\n\n::error::not a command\n# nor a comment";
  const { outputs, log } = await job.try("push", { message, branch: "agent/work", tags: "true" });
  expect(log).not.toContain("::error::");
  expect(outputs).toEqual({ ref: "refs/heads/agent/work", commit: await tip("agent/work"), pushed: "true" });
  expect(await job.shell.git("log", "-1", "--format=%an %B")).toBe(`octo ${message}`);
  expect([await tip("v1"), await tip("main")]).toEqual([first, first]);

  await laptop.git("push", "--quiet", "origin", ":agent/work");
  expect(await job.uses("push", { branch: "agent/work" })).toMatchObject({ pushed: "false" });
  expect(await tip("agent/work")).toBe("");
  await job.end();
  expect(readdirSync(job.temp)).toEqual([]);
});

test("jobs that race from shallow checkouts all land, in a line", async () => {
  const { inputs, laptop } = await seeded();
  await laptop.commit({ base: "" });
  await laptop.git("push", "--quiet");
  const jobs = await Promise.all([1, 2, 3].map(() => checkedOut(inputs)));
  const results = await Promise.all(
    jobs.map((job, index) => {
      job.shell.write({ [`file-${index}`]: "" });
      return job.uses("push", { message: `Job ${index}` });
    }),
  );
  await laptop.git("pull", "--quiet", "--ff-only");
  expect((await laptop.git("rev-list", "-3", "--first-parent", "HEAD")).split("\n").sort()).toEqual(
    results.map(({ commit }) => commit).sort(),
  );
});

test("a rebase keeps a branch that the job merged, and finds the common history of a branch that it never had", async () => {
  const { inputs, laptop, first } = await seeded();
  await laptop.commit({ feature: "" }, "Feature");
  await laptop.git("push", "--quiet", "origin", "HEAD:refs/heads/feature");
  const [merging, shallow] = await Promise.all([
    checkedOut({ ...inputs, "fetch-depth": "0" }),
    checkedOut({ ...inputs, ref: "feature" }),
  ]);
  await laptop.git("reset", "--quiet", "--hard", first);
  await laptop.commit({ theirs: "" }, "Theirs");
  await laptop.git("push", "--quiet", "origin", "main", "main:other");

  await merging.shell.git("merge", "--quiet", "origin/feature");
  for (const [job, branch] of [
    [merging, "main"],
    [shallow, "other"],
  ] as const) {
    job.shell.write({ ours: "" });
    await job.uses("push", { message: "Ours", branch });
    expect(await job.shell.git("log", "--format=%s", `origin/${branch}`)).toBe("Ours\nFeature\nTheirs\nFirst");
  }
});

test("uncommitted changes survive a rebase, and if they conflict are named and left as they were", async () => {
  const { inputs, laptop, tip } = await seeded();
  const job = await checkedOut(inputs);
  const commit = () =>
    job.shell.git("-c", "user.name=J", "-c", "user.email=j@example.com", "commit", "--allow-empty", "-qm", "Ours");
  job.shell.write({ "README.md": "unfinished\n" });
  await laptop.commit({ theirs: "" });
  await laptop.git("push", "--quiet");
  await commit();
  await job.uses("push");

  await laptop.git("pull", "--quiet", "--ff-only");
  const theirs = await laptop.commit({ "README.md": "theirs\n" });
  await laptop.git("push", "--quiet");
  await commit();
  const head = await job.shell.git("rev-parse", "HEAD");
  expect(await job.fails("push")).toMatch(/conflict with this job's in README.md. Nothing was pushed/);
  expect([await tip("main"), await job.shell.git("rev-parse", "HEAD")]).toEqual([theirs, head]);
  expect([fileIn(job.shell, "README.md"), await job.shell.git("stash", "list")]).toEqual(["unfinished\n", ""]);
});

test("force-with-lease replaces only what the job has seen", async () => {
  const { inputs, laptop, tip } = await seeded();
  const job = await checkedOut(inputs);
  const amend = (text: string) =>
    job.shell.git("-c", "user.name=J", "-c", "user.email=j@example.com", "commit", "--amend", "-qm", text);
  await amend("Reworded");
  expect(await job.uses("push", { "force-with-lease": "true" })).toMatchObject({ pushed: "true" });

  const theirs = await laptop.commit({ theirs: "" });
  await laptop.git("push", "--quiet", "--force");
  await amend("Again");
  expect(await job.fails("push", { "force-with-lease": "true" })).toMatch(/not where the lease says/);
  expect(await tip("main")).toBe(theirs);
  expect((await job.uses("push", { "force-with-lease": theirs })).commit).toBe(await tip("main"));
});

test("copies a repository into a new trunk with the same ids, and never rebases what it copies", async () => {
  const { laptop: upstream, first } = await seeded();
  await upstream.git("tag", "--annotate", "--message", "One", "v1");
  await upstream.git("branch", "fix/a");
  await upstream.git("checkout", "--quiet", "-b", "develop");
  await upstream.commit({ second: "" });
  const storage = `local://${scratch()}`;
  const job = new HostedJob({ GITHUB_REPOSITORY: "acme/app" });
  const copy = { storage, "all-branches": "true", tags: "true" };
  const listing = (url: string) => upstream.git("ls-remote", "--heads", "--tags", url);
  const trunk = `trunks+${storage}/trunks/acme/app.trunk`;

  await job.shell.git("clone", "--quiet", "--depth=1", `file://${upstream.cwd}`, "shallow");
  expect(await job.fails("push", { storage, path: "shallow" })).toMatch(/fetch-depth: 0/);
  await job.shell.git("clone", "--quiet", upstream.cwd, "whole");
  expect(await job.uses("push", { ...copy, path: "whole" })).toMatchObject({ ref: "", pushed: "true" });
  expect(await listing(trunk)).toBe(await listing(upstream.cwd));
  expect(await upstream.git("ls-remote", "--symref", trunk, "HEAD")).toMatch(/^ref: refs\/heads\/develop\t/);

  await upstream.git("reset", "--quiet", "--hard", first);
  await upstream.commit({ rewritten: "" });
  await job.shell.git("clone", "--quiet", upstream.cwd, "later");
  expect(await job.fails("push", { storage, path: "later" })).toMatch(/not this job's own/);
  await job.uses("push", { ...copy, path: "later", force: "true" });
  expect(await listing(trunk)).toBe(await listing(upstream.cwd));
});

test("a job's merge commit keeps all that it holds when someone else pushes first", async () => {
  const { inputs, laptop, first } = await seeded();
  await laptop.commit({ feature: "" }, "Feature");
  await laptop.git("push", "--quiet", "origin", "HEAD:refs/heads/feature");
  const job = await checkedOut({ ...inputs, "fetch-depth": "0" });
  await laptop.git("reset", "--quiet", "--hard", first);
  await laptop.commit({ theirs: "" }, "Theirs");
  await laptop.git("push", "--quiet");

  const identity = ["-c", "user.name=J", "-c", "user.email=j@example.com"];
  await job.shell.git(...identity, "merge", "--quiet", "--no-ff", "--no-commit", "origin/feature");
  job.shell.write({ glue: "only in the merge", ".trunks/app.trunk": "credentials" });
  await job.uses("push", { message: "Merge the feature" });
  await laptop.git("pull", "--quiet", "--ff-only");
  expect(await laptop.git("ls-files")).toBe("README.md\nfeature\nglue\ntheirs");
});

test.each([
  { rewrite: "takes the last commit off", replaces: false, fetches: false },
  { rewrite: "takes the last commit off, and a step fetches", replaces: false, fetches: true },
  { rewrite: "replaces the last commit, and a step fetches", replaces: true, fetches: true },
])("a removed commit stays away when someone $rewrite", async ({ replaces, fetches }) => {
  const { inputs, laptop, first } = await seeded();
  await laptop.commit({ secret: "" }, "Secret");
  await laptop.git("push", "--quiet");
  const job = await checkedOut({ ...inputs, "fetch-depth": "0" });
  await laptop.git("reset", "--quiet", "--hard", first);
  if (replaces) await laptop.commit({ clean: "" }, "Clean");
  await laptop.git("push", "--quiet", "--force");

  if (fetches) await job.shell.git("fetch", "--quiet", "origin");
  job.shell.write({ ours: "" });
  await job.uses("push", { message: "Ours" });
  await laptop.git("pull", "--quiet", "--ff-only");
  expect(await laptop.git("log", "--format=%s")).toBe(replaces ? "Ours\nClean\nFirst" : "Ours\nFirst");
});
