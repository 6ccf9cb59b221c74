import { readdirSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import { writeText } from "../../../lib/store/operations.ts";
import { openStorage } from "../../../lib/trunk/open.ts";
import { isLoopback } from "../../../server/dashboard/guard.ts";
import { DashboardRepos } from "../../../server/dashboard/repos.ts";
import { startDashboard } from "../../../server/dashboard/server.ts";
import { serviceOn, wireOf } from "../../runner/services/fixtures.ts";
import { machine, until } from "../../support/machine.ts";
import { job, repoWith } from "./fixtures.ts";

const TOKEN = "a-token-of-enough-length";
const AS_JSON = { "content-type": "application/json" };

async function dashboardOn(url: string, options = {}) {
  const storage = await openStorage(url);
  const dashboard = await startDashboard({ storage, host: "127.0.0.1", port: 0, actor: "Tester", ...options });
  onTestFinished(() => dashboard.close().then(() => storage.close()));
  const address = new URL(dashboard.url);
  // Unlike fetch, this lets the Host header be chosen.
  const ask = (path: string, headers = {}, body?: object) =>
    new Promise((resolve, reject) => {
      const method = body ? "POST" : "GET";
      request({ host: "127.0.0.1", port: address.port, path, method, headers }, async (reply) =>
        resolve({ status: reply.statusCode, headers: reply.headers, text: await text(reply) }),
      )
        .on("error", reject)
        .end(body && JSON.stringify(body));
    });
  return {
    address,
    ask,
    json: async (path: string, body?: object) => JSON.parse((await ask(path, AS_JSON, body)).text),
  };
}

test("without a token it answers only to loopback's names, and only to its own pages", async () => {
  const { address, ask } = await dashboardOn("memory://");
  const page = await ask("/repos/app/runs/1");
  expect(page.text).toContain("/main.js");
  expect(page.headers["content-security-policy"]).toMatch(
    /default-src 'none'; script-src 'self';.*frame-ancestors 'none'/,
  );
  for (const [headers, status] of [
    [{}, 200],
    [{ host: "localhost:9" }, 200],
    [{ host: "[::1]:9" }, 200],
    [{ origin: address.origin, "sec-fetch-site": "same-origin" }, 200],
    [{ host: "other.example" }, 403],
    [{ host: "127.0.0.1.other.example" }, 403],
    [{ origin: "http://other.example" }, 403],
    [{ origin: "http://127.0.0.1:9" }, 403],
    [{ origin: "null" }, 403],
    [{ "sec-fetch-site": "same-site" }, 403],
  ] as const) {
    expect((await ask("/api/repos", headers)).status, JSON.stringify(headers)).toBe(status);
  }
  expect((await ask("/", { host: "other.example" })).status).toBe(403);
  expect((await ask("/api/cancel?repo=app&id=1", { "content-type": "text/plain" }, {})).status).toBe(403);
  expect((await ask("/api/cancel?repo=app&id=1", { ...AS_JSON, origin: "http://other.example" }, {})).status).toBe(403);
  expect((await ask("/api/cancel?repo=app&id=1", AS_JSON, {})).status).toBe(404);
});

test("a token is needed once one is set, as a bearer or by signing in", async () => {
  const { address, ask } = await dashboardOn("memory://", { token: TOKEN });
  expect(address.hash).toBe("");
  for (const path of ["storage", "repos", "raw-log?repo=a", "artifact?repo=a"]) {
    expect((await ask(`/api/${path}`)).status).toBe(401);
  }
  expect((await ask("/api/repos", { authorization: "Bearer wrong" })).status).toBe(401);
  expect((await ask("/api/repos", { authorization: `Bearer ${TOKEN}`, host: "ci.example" })).status).toBe(200);
  expect((await ask("/api/session", AS_JSON, { token: "wrong" })).status).toBe(403);

  const [cookie] = (await ask("/api/session", AS_JSON, { token: TOKEN })).headers["set-cookie"];
  expect(cookie).toMatch(/HttpOnly; SameSite=Strict/);
  expect(cookie).not.toContain(TOKEN);
  expect((await ask("/api/repos", { cookie })).status).toBe(200);
  expect((await ask("/api/repos", { cookie, origin: "http://other.example" })).status).toBe(403);
  await expect(dashboardOn("memory://", { token: "short" })).rejects.toThrow(/at least 16/);
});

test("on any other address a token is made up", async () => {
  expect(["0.0.0.0", "::", "10.0.0.1", "", "localhost.example"].filter(isLoopback)).toEqual([]);
  // To the system this is loopback, so the test opens no port to the network.
  const { address, ask } = await dashboardOn("memory://", { host: "::ffff:127.0.0.1" });
  expect((await ask("/api/repos")).status).toBe(401);
  const authorization = `Bearer ${address.hash.replace("#token=", "")}`;
  expect((await ask("/api/repos", { authorization })).status).toBe(200);
});

test("trunks ui prints its address, names a port that is taken, and ends on a signal", async () => {
  const shell = machine({ TRUNKS_STORAGE: "memory://ui" });
  const ui = shell.start("trunks", ["ui", "--port", "0"]);
  const { hostname, port } = new URL(await until(() => ui.output.stdout));
  expect(hostname).toBe("127.0.0.1");
  expect((await shell.try("trunks", "ui", "--port", port)).stderr).toMatch(
    /cannot listen on 127.0.0.1, port \d+.*in use/,
  );
  ui.child.kill("SIGINT");
  expect((await ui.ended).status).toBe(0);
});

test("it starts, shows and cancels a run, whose artifacts it and the CLI give out", async () => {
  const on = {
    workflow_dispatch: { inputs: { level: { type: "choice", options: ["low", "high"], default: "high" } } },
  };
  const { url, repo } = await repoWith({ release: { on, jobs: { ship: job([{ run: "true" }]) } } });
  await repo.git("push", "origin", "main");
  const { ask, json } = await dashboardOn(url);
  const [workflow] = await json("/api/workflows?repo=team/app");
  expect(workflow.inputs).toMatchObject([{ name: "level", default: "high", options: ["low", "high"] }]);

  const dispatch = (level: string) =>
    json("/api/dispatch?repo=team/app", { workflow: workflow.path, inputs: { level } });
  expect((await dispatch("none")).message).toMatch(/must be one of low, high/);
  expect(await dispatch("low")).toMatchObject({ id: "1", actor: "Tester", status: "queued" });
  expect(await json("/api/outline?repo=team/app&id=1")).toEqual([{ id: "ship", name: "ship", needs: [] }]);
  expect(await json("/api/cancel?repo=team/app&id=1", {})).toMatchObject({ conclusion: "cancelled" });
  expect(await json("/api/artifacts?repo=team/app&id=../secrets")).toMatchObject({ code: "invalid" });

  const { storage, admit } = await serviceOn(url);
  await wireOf(admit({ repo: "team/app" })).upload("é.js", "alert(1)", { mime_type: "text/javascript" });
  const [artifact] = await json("/api/artifacts?repo=team/app&id=1");
  expect(await ask(`/api/artifact?repo=team/app&id=1&artifact=${artifact.id}`)).toMatchObject({
    text: "alert(1)",
    headers: {
      "content-type": "application/octet-stream",
      "content-disposition": "attachment; filename*=UTF-8''%C3%A9.js",
      "x-content-type-options": "nosniff",
    },
  });
  expect((await repo.json("actions", "artifacts", "--id", "1")).data).toEqual([artifact]);
  expect(await repo.trunks("actions", "artifacts", "--name", "é.js", "--download", "out")).toBe("out/é.js");
  expect(readFileSync(repo.path("out/é.js"), "utf8")).toBe("alert(1)");
  await wireOf(admit({ repo: "team/app", job: "other" })).upload("a", "", { mime_type: "text/plain" });
  expect((await repo.try("trunks", "actions", "artifacts", "--download", "out")).stderr).toContain(
    "é.js exists already",
  );
  expect(readdirSync(repo.path("out"))).toEqual(["é.js"]);

  await writeText(storage.reposStore, "broken.trunk/journal/000000/000", "junk");
  expect((await json("/api/repos")).data).toMatchObject([
    { name: "broken", problem: expect.any(String) },
    { name: "team/app", runs: [{ id: "1" }] },
  ]);
});

test("an empty folder, which some storages go on listing, is not shown as a repo", async () => {
  const { storage } = await serviceOn();
  vi.spyOn(storage, "repos").mockResolvedValue(["gone"]);
  expect((await new DashboardRepos(storage).list("", {})).data).toEqual([]);
});
