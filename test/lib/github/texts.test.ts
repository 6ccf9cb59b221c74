import fc from "fast-check";
import { expect, test } from "vitest";
import { parsePushReport } from "../../../lib/git/push-report.ts";
import { parseRemoteRefs } from "../../../lib/git/remote-refs.ts";
import { apiFault, gitFault, rejectionOf } from "../../../lib/github/faults.ts";
import { compose, isStale, revise, textOfCommits } from "../../../lib/github/pull-text.ts";
import { reportOf } from "../../../lib/github/report.ts";
import { findServer, repositoryOn } from "../../../lib/github/server.ts";
import { SyncCache } from "../../../lib/github/sync-cache.ts";
import { realWorld } from "../../../lib/world.ts";

const repository = repositoryOn(findServer({}, {}), "acme/app.git");

test.each([
  [{}, {}, "https://github.com", "https://api.github.com"],
  [
    {},
    { GITHUB_SERVER_URL: "http://trunks.ghe.localhost", GITHUB_API_URL: "http://trunks.ghe.localhost/api/v3" },
    "https://github.com",
    "https://api.github.com",
  ],
  [
    { serverUrl: "https://git.corp/" },
    { GITHUB_API_URL: "https://api.github.com" },
    "https://git.corp",
    "https://git.corp/api/v3",
  ],
  [
    { apiUrl: "https://git.corp/api/v3" },
    { GITHUB_SERVER_URL: "https://github.com" },
    "https://git.corp",
    "https://git.corp/api/v3",
  ],
  [
    {},
    { GITHUB_SERVER_URL: "https://git.corp", GITHUB_API_URL: "https://api.github.com" },
    "https://git.corp",
    "https://git.corp/api/v3",
  ],
  [{ apiUrl: "https://api.corp/api/v3" }, {}, "https://api.corp", "https://api.corp/api/v3"],
  [{ serverUrl: "https://acme.ghe.com" }, {}, "https://acme.ghe.com", "https://api.acme.ghe.com"],
  [{ apiUrl: "https://api.acme.ghe.com" }, {}, "https://acme.ghe.com", "https://api.acme.ghe.com"],
])("the token goes to one GitHub only: %j with %j", (given, env, serverUrl, apiUrl) => {
  expect(findServer(given, env)).toEqual({ serverUrl, apiUrl });
});

test("a bad address is refused without showing its login", () => {
  for (const serverUrl of ["https://hush@git.corp", "https://me:hush@git.corp", "--upload-pack=x", "git.corp"]) {
    expect(() => findServer({ serverUrl })).toThrow(/^(?!.*hush).*is not a GitHub's URL/);
  }
  for (const name of ["app", "a/b/c", "-a/b", "a/..", "https://hush@github.com/a/b"]) {
    expect(() => repositoryOn(repository, name)).toThrow(/^(?!.*hush).*Give OWNER\/REPO/);
  }
});

test.each([
  [401, { message: "Bad credentials" }, "denied", /missing, wrong or expired/],
  [403, { message: "Resource not accessible by integration" }, "denied", /needs "statuses: write" on acme\/app/],
  [422, { message: "Validation Failed", errors: "Title is too long" }, "github_failed", /Title is too long/],
  [422, { message: "", errors: ["Could not resolve to a node with the id"] }, "github_failed", /"members: read"/],
  [404, { message: "Not Found" }, "not_found", /acme\/app is at https:\/\/api.github.com/],
  [
    422,
    { message: "Validation Failed", errors: [{ field: "base", code: "invalid" }, "plain"] },
    "github_failed",
    /base is invalid; plain/,
  ],
  [502, "<html>", "unavailable", /HTTP 502/],
])("an API error %i is explained", (status, data, code, message) => {
  const fault = apiFault(
    { status, response: { data, headers: {} } },
    { what: "work", permission: "statuses: write" },
    repository,
  );
  expect([fault.code, fault.message]).toEqual([code, expect.stringMatching(message)]);
});

test("a token that may only read is told so in GitHub's words", () => {
  const stderr =
    "remote: Permission to acme/app.git denied to bot.\nfatal: unable to access 'x': The requested URL returned error: 403";
  expect(gitFault(stderr, repository).message).toMatch(/"contents: write".*denied to bot/);
});

test("a push that is too large, or of another hash, is not taken for an outage", () => {
  const hungUp = "\nfatal: the remote end hung up unexpectedly";
  const large = `remote: fatal: pack exceeds maximum allowed size (2.00 GiB)${hungUp}`;
  expect(gitFault(large, repository).message).toMatch(/2 GB in one push/);
  expect(rejectionOf("failed", large)).toMatch(/2 GB in one push/);
  const hash = `fatal: the receiving end does not support this repository's hash algorithm${hungUp}`;
  expect(gitFault(hash, repository)).toMatchObject({ code: "unsupported", message: expect.stringMatching(/SHA-256/) });
});

const text = fc.record({
  title: fc.string({ unit: "binary", minLength: 1, maxLength: 400 }),
  body: fc.string({ unit: "binary" }),
});
const given = fc.record({ title: fc.constant("Given"), body: fc.string() }, { requiredKeys: [] });

test("a pull request's text is within GitHub's limits, and revising it twice changes nothing", () => {
  fc.assert(
    fc.property(text, text, given, (before, after, fixed) => {
      const opened = compose(before, fixed, "aa");
      expect(opened.title.length).toBeLessThanOrEqual(256);
      expect(revise(opened, before, fixed, "aa")).toEqual({});
      const updated = { ...opened, ...revise(opened, after, fixed, "bb") };
      expect(isStale(updated, "bb")).toBe(false);
      expect(revise(updated, after, fixed, "bb")).toEqual({});
      if (fixed.body === undefined) expect(updated).toEqual(compose(after, fixed, "bb"));
    }),
    { examples: [[{ title: "a", body: "a\r\r\nb" }, { title: "b", body: "c" }, {}]] },
  );
  const commits = Array.from({ length: 100 }, () => ({ id: "a".repeat(40), subject: "x".repeat(900), body: "" }));
  expect(compose(textOfCommits(commits, 150, "b"), {}, "a".repeat(64)).body.length).toBeLessThanOrEqual(65_536);
});

test("what a person wrote in a pull request stays", () => {
  const made = { title: "New", body: "new" };
  expect(revise({ title: "Theirs", body: "Opened by hand" }, made, {}, "bb")).toEqual({});
  const opened = compose({ title: "Old", body: "old" }, {}, "aa");
  const edited = revise({ ...opened, body: opened.body.replace("old", "Edited\r\nhere") }, made, {}, "bb");
  expect(edited).toEqual({ title: "New", body: expect.stringMatching(/^Edited\nhere\n/) });
  expect(revise({ ...opened, ...edited }, made, {}, "cc").body).toMatch(/^Edited/);
});

test("Git's reports are read whatever surrounds them", () => {
  const [a, b] = ["a".repeat(40), "b".repeat(40)];
  const noise = fc
    .array(fc.string({ unit: "binary" }))
    .map((lines) => lines.map((line) => `remote: ${line.replace(/[\r\n\u2028\u2029]/g, "")}\n`).join(""));
  fc.assert(
    fc.property(noise, (around) => {
      expect(parsePushReport(`${around}!\tHEAD:refs/heads/(x)\t[remote rejected] (no (really))\n${around}`)).toEqual([
        { ref: "refs/heads/(x)", outcome: "rejected", reason: "no (really)" },
      ]);
      expect(parseRemoteRefs(`ref: refs/heads/m\tHEAD\n${around}${a}\trefs/tags/t\n${b}\trefs/tags/t^{}\n`)).toEqual({
        defaultBranch: "refs/heads/m",
        refs: new Map([["refs/tags/t", { id: a, peeled: b }]]),
      });
    }),
  );
});

test("a watcher repeats work only when its facts change, or ever more rarely while it fails", async () => {
  let [now, facts] = [0, "a"];
  const cache = new SyncCache({ ...realWorld, elapsed: () => now * 1000 });
  const times: number[] = [];
  for (; now < 600; now += 10) {
    if (now === 300) facts = "b";
    await cache.runIfNeeded(
      "key",
      () => facts,
      async () => [reportOf("", "", facts === "a" ? "failed" : "pushed")],
      () => times.push(now),
    );
  }
  expect(times).toEqual([0, 30, 90, 210, 300]);
});
