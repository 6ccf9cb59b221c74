import { execFile } from "node:child_process";
import { once } from "node:events";
import { readdirSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { TrunksError } from "../../../lib/errors.ts";
import { openStore } from "../../../lib/store/open.ts";
import { openActionRepository } from "../../../runner/execute/actions/source.ts";
import { machine } from "../../support/machine.ts";
import { publish, runJob } from "./harness.ts";

const using = (step: string) => ({ "action.yml": `runs: { using: composite, steps: [${step}] }` });
const saying = (word: string) => using(`{ shell: sh, run: echo ${word} }`);

test("vendored actions, with all that they use, run where their source cannot be reached", async () => {
  const { actionSource, source, commits } = await publish({
    "acme/flows": {
      ".github/workflows/outer.yml": "on: workflow_call\njobs: { a: { uses: ./.github/workflows/inner.yml } }",
      ".github/workflows/inner.yml": "on: workflow_call\njobs: { a: { runs-on: x, steps: [uses: acme/outer@v1] } }",
    },
    "acme/outer": using("uses: acme/inner@main"),
    "acme/inner": saying("old"),
  });
  const inner = await source.cd("acme/inner").commit(saying("new"));
  const user = machine({ TRUNKS_ACTION_SOURCE: actionSource });
  const storage = `local://${user.cd("store").cwd}`;
  const vendor = ["actions", "vendor", "--storage", storage];
  const { data } = await user.json(...vendor, "acme/flows/.github/workflows/outer.yml@v1", "actions/checkout@v4");
  expect(data).toEqual([
    { object: "vendored_action", repository: "acme/flows", ref: "v1", commit: commits["acme/flows"] },
    { object: "vendored_action", repository: "acme/outer", ref: "v1", commit: commits["acme/outer"] },
    { object: "vendored_action", repository: "acme/inner", ref: "main", commit: inner },
  ]);
  expect(readdirSync(user.path("store/trunks/.actions/refs")).join(" ")).toMatch(/^([0-9a-f]{64}\.json ?){6}$/);

  const store = await openStore(storage);
  const job = await runJob(`steps: [uses: ACME/Outer@v1, uses: acme/inner@${inner}]`, { store });
  expect(job.printed).toEqual(["new", "new"]);
  const flows = await openActionRepository({ repository: "acme/flows", ref: "v1" }, { settings: job.settings, store });
  expect(String(await flows.readFile(".github/workflows/inner.yml"))).toContain("acme/outer@v1");

  let outage = true;
  const down = new TrunksError("unavailable", "It is down.", { data: { url: storage, reason: "down" } });
  const flaky = { ...store, read: (key: string) => (outage ? Promise.reject(down) : store.read(key)) };
  const onLine = (line: string) => {
    outage &&= !line.startsWith("Waiting");
  };
  const patient = await runJob("steps: [uses: acme/inner@main]", { store: flaky, onLine });
  expect(patient.printed).toEqual(["Waiting for the storage: It is down.", "new"]);

  writeFileSync(user.path(`store/trunks/.actions/commits/${inner}.pack`), "PACK and no more");
  expect((await runJob("steps: [uses: acme/inner@main]", { store })).errors).toEqual([
    expect.stringContaining("The storage's copy of acme/inner@main is damaged. Try: trunks actions vendor"),
  ]);

  for (const [args, status, message] of [
    [["acme/inner"], 2, "is not OWNER/REPO[/PATH]@REF"],
    [["acme/inner/nowhere@v1"], 1, "has no action or workflow at nowhere"],
    [["acme/inner@v1", "--action-source", "http://me:pw@127.0.0.1:1"], 2, "must hold no credentials"],
  ] as const) {
    expect(await user.try("trunks", ...vendor, ...args)).toMatchObject({
      status,
      stderr: expect.stringContaining(message),
    });
  }
});

test("while the source is down, a ref means what it meant the last time", async () => {
  const { source } = await publish({ "acme/a": saying("hello") });
  const server = createServer(async (request, response) => {
    const isRefs = request.method === "GET";
    const flags = isRefs ? ["--advertise-refs"] : [];
    const served = promisify(execFile)("git", ["upload-pack", "--stateless-rpc", ...flags, source.path("acme/a")], {
      encoding: "buffer",
    });
    request.pipe(served.child.stdin ?? response);
    response.setHeader("content-type", `application/x-git-upload-pack-${isRefs ? "advertisement" : "result"}`);
    response.write(isRefs ? "001e# service=git-upload-pack\n0000" : "");
    response.end((await served.catch((failed) => failed)).stdout);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const actionSource = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const { settings, printed } = await runJob("steps: [uses: acme/a@v1]", { settings: { actionSource } });
  expect(printed).toEqual(["hello"]);

  server.removeAllListeners("request").on("request", (_, response) => response.writeHead(503).end());
  const later = await runJob("steps: [uses: acme/a@v1]", { settings });
  expect([later.warnings, later.printed.at(-1)]).toEqual([
    [expect.stringContaining("as it was last fetched")],
    "hello",
  ]);
});
