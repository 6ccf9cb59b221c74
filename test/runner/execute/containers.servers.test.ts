import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test } from "vitest";
import { clearLeftovers } from "../../../runner/execute/leftovers.ts";
import { machine, scratch, until } from "../../support/machine.ts";
import { IMAGE, startPodman } from "../../support/podman.ts";
import { serviceOn } from "../services/fixtures.ts";
import { publish, runJob, type Setup, startRunner, stepWriting } from "./harness.ts";

let podman: ReturnType<typeof startPodman>;
beforeAll(() => {
  podman = startPodman();
});
afterAll(() => podman.stop());
afterEach(() => {
  const left = [
    ["ps", "--all"],
    ["volume", "ls"],
    ["network", "ls", "--filter", "label=trunks.job"],
  ];
  expect(left.map((list) => podman.podman(...list, "--quiet"))).toEqual(["", "", ""]);
});

function run(yaml: string, setup: Setup = {}) {
  return runJob(yaml, { ...setup, settings: { engine: podman.engine, ...setup.settings } });
}

const confined = { executor: "container", images: { "lin*": IMAGE } } as const;

async function jobService() {
  const server = createServer((request, response) => response.end(`service got ${request.url}\n`));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const { port } = server.address() as AddressInfo;
  return { env: { SERVICE: `http://127.0.0.1:${port}` }, token: "job-token", port };
}

test("the container executor runs steps and JavaScript actions in an image that has neither Node nor Git", async () => {
  const hostFile = machine();
  hostFile.write({ "private.txt": "x" });
  const { actionSource } = await publish({
    "acme/js": {
      "action.yml": "inputs: { two-lines: {} }\nruns: { using: node20, main: main.js }",
      "main.js": `
        const again = require("child_process").execFileSync(process.execPath, ["-p", "6 * 7"]);
        console.log(JSON.stringify(process.env["INPUT_TWO-LINES"].split("\\n")), Number(again));
        require("fs").appendFileSync(process.env.GITHUB_OUTPUT, "from=action\\n");`,
    },
  });
  const job = await run(
    `
    env: { HERE: "\${{ github.workspace }}" }
    steps:
      - run: |
          echo "$FROM_IMAGE $HERE $PWD $HOME $RUNNER_TOOL_CACHE"; echo to-stderr > /dev/stderr
          test ! -e ${hostFile.path("private.txt")}; wget -qO- "$SERVICE/caches"
          git init -q; echo 1 > file; git add .; git -c user.name=a -c user.email=a@b.c commit -qm made; git log --format=%s
          trunks --version > /dev/null; echo kept > /tmp/state; cat /proc/1/comm
      - { id: js, uses: acme/js@v1, with: { two-lines: "\${{ secrets.WORD }}\\nb" } }
      - run: echo $(cat /tmp/state) \${{ steps.js.outputs.from }} \${{ hashFiles('file') != '' }} \${{ job.container.id != '' }}`,
    { settings: { ...confined, actionSource }, access: await jobService(), secrets: { WORD: "open-sesame" } },
  );
  expect(job.printed).toEqual([
    "yes /__w/work/app/app /__w/work/app/app /github/home /opt/hostedtoolcache",
    "to-stderr",
    "service got /caches",
    "made",
    "trunks-agent",
    '["***","b"] 42',
    "kept action true true",
  ]);
  expect(readFileSync(podman.calls, "utf8")).not.toMatch(/open-sesame|job-token/);
  expect(readdirSync(join(job.settings.workFolder, "jobs"))).toEqual([]);
});

test("the built-in actions check out and push there too, as any user", async () => {
  const { url, admit } = await serviceOn();
  const repo = await machine().init("app", `trunks+${url}/app`);
  const sha = await repo.commit({ source: "built\n" });
  await repo.git("push", "origin", "main");
  const job = await run(
    `
    container: { image: ${IMAGE}, options: --user 1234, env: { MADE: "\${{ github.workspace }}/made" } }
    steps:
      - uses: actions/checkout@v4
      - run: cp source "$MADE"
      - { uses: trunks/push@v1, with: { message: Build, branch: out } }`,
    { access: admit({ writable: true }), event: { repository: "app", sha } },
  );
  expect([job.errors, job.warnings]).toEqual([[], []]);
  await repo.git("fetch", "origin", "out");
  expect(await repo.git("show", "FETCH_HEAD:made")).toBe("built");
});

test("container: takes env, options and volumes, runs as any user, and can be cancelled", async () => {
  const shared = machine();
  shared.write({ note: "from the host\n" });
  const cancel = new AbortController();
  const job = await run(
    `
    container:
      image: ${IMAGE}
      env: { OWN: "a\\nb" }
      options: --user 1234 --hostname box
      volumes: ["${shared.path("note")}:/note:ro", "data:/data"]
    steps:
      - run: echo $(id -u) $(hostname) $OWN; cat /note; touch file ~/file "$RUNNER_TEMP/file"; git init -q; echo A=1 >> $GITHUB_ENV
      - { name: waits, run: "trap 'echo interrupted; exit 1' INT; echo ready; while true; do sleep 1; done" }
      - { if: always(), run: echo "still $A" }`,
    { signal: cancel.signal, onLine: (line) => line === "ready" && cancel.abort() },
  );
  expect(job.printed.slice(0, -1)).toEqual(["1234 box a b", "from the host", "ready", "interrupted", "still 1"]);
  expect(job).toMatchObject({ conclusion: "cancelled", results: { waits: "cancelled" } });
});

const WEB = `
    services:
      web:
        image: ${IMAGE}
        env: { WORD: "\${{ secrets.WORD }}" }
        ports: [8080]
        entrypoint: sh
        command: -c 'sleep 1; echo "serving $WORD"; echo "hello $WORD" > /tmp/index.html; exec httpd -f -p 8080 -h /tmp'
        options: --health-cmd "wget -qO- http://127.0.0.1:8080" --health-interval 10s --health-retries 5
      none: { image: "\${{ vars.UNSET }}" }`;

test.each([
  [
    "on the host, by its published port",
    "",
    `node -e 'fetch("http://127.0.0.1:\${{ job.services.web.ports[8080] }}").then((r) => r.text()).then(console.log)'`,
  ],
  ["in a container, by its name", `container: ${IMAGE}`, "wget -qO- http://web:8080"],
])("a service is healthy before the first step, which reaches it %s", async (_, container, command) => {
  const job = await run(`${WEB}\n    ${container}\n    steps:\n      - run: ${command}`, {
    secrets: { WORD: "sesame" },
  });
  expect(job.printed).toEqual(["hello ***", "##[group]Log of the service web", "serving ***", "##[endgroup]"]);
  expect(readFileSync(podman.calls, "utf8")).not.toContain("sesame");
});

test("the container executor stands in for a machine: services are at localhost, and sudo works", async () => {
  // The port is taken on the runner's machine, as it would be by another job.
  const { port } = await jobService();
  const job = await run(
    `${WEB.replace("[8080]", `["${port}:8080"]`)}
    steps:
      - run: wget -qO- http://127.0.0.1:${port}; echo \${{ job.services.web.ports[8080] }}
      - run: sudo -E A=1 sh -c 'echo $A'; sudo -u other true`,
    { settings: confined, secrets: { WORD: "sesame" } },
  );
  expect(job.printed.slice(0, 4)).toEqual(["hello ***", `${port}`, "1", expect.stringContaining("does not know -u")]);
});

test("an unhealthy service fails the job, with its log", async () => {
  const job = await run(`
    services:
      db:
        image: ${IMAGE}
        command: sh -c 'echo no disk; sleep 600'
        options: --health-cmd false --health-interval 1s --health-retries 1
    steps: [run: echo no]`);
  expect(job.errors).toEqual(["The service db is unhealthy: its health check keeps failing."]);
  expect([job.conclusion, job.printed.at(-2)]).toEqual(["failure", "no disk"]);
});

test("Docker actions: from a Dockerfile with pre and post, local, and docker://", async () => {
  const { actionSource } = await publish({
    "acme/docker": {
      "action.yml": `
inputs: { who: { default: world } }
runs:
  using: docker
  image: Dockerfile
  args: ["\${{ inputs.who }}", "two words"]
  env: { OWN: "own-\${{ inputs.who }}" }
  pre-entrypoint: /pre
  post-entrypoint: /post`,
      Dockerfile: `FROM ${IMAGE}\nCOPY --chmod=755 pre main post /\nENTRYPOINT ["/main"]`,
      pre: '#!/bin/sh\necho saved=early >> "$GITHUB_STATE"',
      main: '#!/bin/sh\necho "$1|$2|$INPUT_WHO|$OWN|$PWD|$(cat "$GITHUB_WORKSPACE/given")"; echo out=done >> "$GITHUB_OUTPUT"',
      post: '#!/bin/sh\necho "post $STATE_saved"',
    },
  });
  const job = await run(
    `
    steps:
      - ${stepWriting({ given: "file", "local/Dockerfile": `FROM ${IMAGE}\nCMD ["echo", "default command"]` })}
      - { id: d, uses: acme/docker@v1, with: { who: you } }
      - uses: ./local
      - uses: docker://${IMAGE}
        with: { entrypoint: sh, args: '-c "wget -qO- $SERVICE/\${{ steps.d.outputs.out }} > \${{ github.workspace }}/made; exit 3"' }
      - { if: failure(), run: cat made }`,
    { settings: { actionSource }, access: await jobService() },
  );
  const printed = job.printed.join("\n").replace(/##\[group\]Build[\s\S]*?##\[endgroup\]\n/g, "");
  expect(printed.split("\n")).toEqual([
    "you|two words|you|own-you|/github/workspace|file",
    "default command",
    "##[error]Process completed with exit code 3.",
    "service got /done",
    "post early",
  ]);
});

test("links that a container makes lead the runner to none of the host's files", async () => {
  const host = machine();
  host.write({ "action.yml": "runs: { using: composite, steps: [{ shell: sh, run: echo leaked }] }", env: "A=leaked" });
  const job = await run(
    `
    steps:
      - run: ln -s ${host.cwd} out; echo ::add-matcher::out/env; ln -sf ${host.path("env")} "$GITHUB_ENV"
      - { if: always(), uses: ./out }
      - { if: always(), run: "echo [$A\${{ hashFiles('out/env') }}]; ! touch /__w/runner/x /__trunks/package/dist/x 2> /dev/null" }`,
    { settings: confined },
  );
  expect(job.log).not.toContain("leaked");
  expect(job.warnings).toEqual([expect.stringContaining("outside the job's folders")]);
  expect(job.errors).toEqual(["GITHUB_ENV is not a regular file.", "action.yml leads out of its repository."]);
  expect(job.printed.at(-1)).toBe("[]");
});

test("a job whose labels have no image, or whose container dies, fails with the cause", async () => {
  const unmapped = await run("steps: [run: 'true']", { settings: { executor: "container" } });
  expect(unmapped.errors).toEqual([expect.stringContaining("no image for runs-on: linux")]);
  const died = await run("steps: [run: echo ready; sleep 600]", {
    settings: confined,
    onLine: (line) => line === "ready" && podman.podman("kill", "--all"),
  });
  expect(died.errors).toEqual([expect.stringContaining("The container has stopped")]);
});

test("the containers and network of a killed runner are cleared at the next start", async () => {
  const workFolder = join(scratch(), "work");
  const runner = await startRunner(`${WEB}\n    steps: [run: echo ready; sleep 600]`, {
    ...confined,
    workFolder,
    engine: podman.engine,
  });
  await until(() => /^ready$/m.test(runner.output.stdout));
  runner.killGroup();
  await runner.ended;
  expect(podman.podman("ps", "--all", "--quiet").split("\n")).toHaveLength(2);
  expect(await clearLeftovers({ workFolder })).toBe(1);
  expect(readdirSync(join(workFolder, "jobs"))).toEqual([]);
});

test("files that a container made as another user do not outlast the job", async () => {
  const folder = scratch();
  // Root could remove anything, so then the runner becomes nobody for the clearing up, while the engine stays root.
  const becomeNobody = () => {
    if (process.getuid?.() !== 0) return;
    execFileSync("find", [folder, "-name", "foreign", "-prune", "-o", "-exec", "chown", "65534", "{}", "+"]);
    process.seteuid?.(65534);
  };
  const job = await run(
    `
    container: { image: ${IMAGE}, options: --user 1234 }
    steps: [run: mkdir -p foreign/deep; touch foreign/deep/file; echo ready]`,
    { settings: { workFolder: join(folder, "work") }, onLine: (line) => line === "ready" && becomeNobody() },
  ).finally(() => process.seteuid?.(process.getuid?.() ?? 0));
  expect([job.conclusion, job.warnings]).toEqual(["success", []]);
  expect(readFileSync(podman.calls, "utf8")).toContain("--user=0");
  expect(readdirSync(join(folder, "work", "jobs"))).toEqual([]);
});

test("an image is pulled with the job's credentials, which stay off command lines", async () => {
  const image = await podman.serveImage("me", "pass-word");
  const pull = (password: string) =>
    run(
      `
    container: { image: "${image}", credentials: { username: me, password: "\${{ secrets.PASSWORD }}" } }
    steps: [run: echo "$FROM_IMAGE"]`,
      { secrets: { PASSWORD: password } },
    );
  expect((await pull("not-the-one")).errors).toEqual([expect.stringMatching(/pull failed: .*unauthorized/is)]);
  expect((await pull("pass-word")).printed.at(-1)).toBe("yes");
  expect(readFileSync(podman.calls, "utf8")).not.toContain("pass-word");
});

test("trunks runner --executor container builds a push", async () => {
  const user = machine({ TRUNKS_STORAGE_PRIMARY_URL: `local://${scratch()}` });
  const repo = await user.init("app", "trunks://primary/app");
  const steps = '[uses: trunks/checkout@v1, run: "echo $(cat word) $FROM_IMAGE /$TRUNKS_STORAGE_PRIMARY_URL/"]';
  await repo.commit({
    word: "built",
    ".trunks/workflows/ci.yml": `on: push\njobs: { build: { runs-on: ubuntu-latest, steps: ${steps} } }`,
  });
  await repo.git("push", "origin", "main");
  const flags = ["--executor=container", `--image=ubuntu-*=${IMAGE}`, `--container-engine=${podman.engine}`];
  await user.trunks("runner", "--once", ...flags, "--work-dir=work");
  expect(await repo.trunks("actions", "logs", "--id=1")).toMatch(/built yes \/\/$/m);
  expect(readdirSync(user.path("work", "jobs"))).toEqual([]);
});

test("actions run --local --executor container builds the work tree", async () => {
  const repo = await machine().init("app");
  const steps = '[uses: actions/checkout@v4, run: "echo $(cat word) $FROM_IMAGE"]';
  await repo.commit({ ".github/workflows/ci.yml": `on: push\njobs: { build: { runs-on: linux, steps: ${steps} } }` });
  repo.write({ word: "uncommitted" });
  const flags = ["--executor=container", `--image=linux=${IMAGE}`, `--container-engine=${podman.engine}`];
  expect(await repo.trunks("actions", "run", "--local", ...flags)).toMatch(/uncommitted yes$/m);
});

test("an action's image that is built anew replaces the one before", async () => {
  const build = (word: string, settings = {}) => {
    const files = stepWriting({ Dockerfile: `FROM ${IMAGE}\nCMD ["echo", "${word}"]` });
    return run(`steps: [${files}, uses: ./]`, { settings });
  };
  const images = () => podman.podman("images", "--quiet", "--filter", "label=trunks.built").split("\n");
  const { settings } = await build("one");
  const before = images();
  expect((await build("two", settings)).printed.at(-1)).toBe("two");
  expect(images()).toHaveLength(before.length);
  expect(images()).not.toEqual(before);
});

test("a container that stands in for a machine has the user's commands, and the Node that an action asks for", async () => {
  const files = {
    "a/action.yml": "name: a\ndescription: a\nruns: {using: node99, main: main.js}",
    "a/main.js": "console.log(process.execPath)",
  };
  const writes = Object.entries(files).map(([path, text]) => `echo ${btoa(text)} | base64 -d > ${path}`);
  const job = await run(
    `
    steps:
      - run: mkdir -p a ~/.cargo/bin; printf '#!/bin/sh\\necho crate' > ~/.cargo/bin/crate; chmod +x ~/.cargo/bin/crate
      - run: crate; ${writes.join("; ")}
      - uses: ./a`,
    { settings: { ...confined, actionNodes: { 99: process.execPath } } },
  );
  expect(job.printed).toEqual(["crate", "/__trunks/bin/node99"]);
});
