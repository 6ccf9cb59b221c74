import { spawn } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { markingWords } from "../../../runner/execute/process-mark.ts";
import { scratch, until } from "../../support/machine.ts";
import { isRunning, runJob, stepWriting } from "./harness.ts";

function writeScript(path: string, script: string) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  return path;
}

test("commands that a step installs in its home are found, before the system's", async () => {
  const job = await runJob(`
    steps:
      - run: |
          mkdir -p ~/.local/bin ~/.cargo/bin
          echo 'echo from pip' > ~/.local/bin/date; echo 'echo from cargo' > ~/.cargo/bin/crate
          chmod +x ~/.local/bin/date ~/.cargo/bin/crate
      - run: date; crate`);
  expect(job.printed).toEqual(["from pip", "from cargo"]);
});

test("trunks and the remote helper run on the runner's Node, whichever is first on PATH", async () => {
  const old = dirname(writeScript(join(scratch(), "node"), "exit 18"));
  const job = await runJob(`
    steps:
      - run: echo '${old}' >> "$GITHUB_PATH"
      - run: |
          mkdir store; trunks storage add primary --backend local --path store
          git init -q work; cd work; git -c user.name=a -c user.email=a@example.com commit -q --allow-empty -m a
          git push -q trunks://primary/app HEAD:refs/heads/main
          trunks mount --repo app --path ../mounted
          node || echo "node ended with $?"`);
  expect([job.errors, job.printed.at(-1)]).toEqual([[], "node ended with 18"]);
});

test.skipIf(markingWords("0".repeat(16)).length === 0)(
  "a daemon with no session, parent or environment of the job's ends with it, and no other process does",
  async () => {
    const folder = scratch();
    const bystander = spawn("sleep", ["600"], { detached: true, stdio: "ignore", env: { PATH: process.env.PATH } });
    onTestFinished(() => void bystander.kill());
    const daemon = (name: string) =>
      `(cd /; env -i setsid sh -c 'echo $$ > "${folder}/${name}.new"; mv "${folder}/${name}.new" "${folder}/${name}"; exec sleep 600' >/dev/null 2>&1 &)`;
    const awaiting = (name: string) => `until test -e '${folder}/${name}'; do sleep 0.05; done`;
    const job = (...lines: string[]) => runJob(`steps:\n- run: |\n    ${lines.join("\n    ")}`);
    const longer = job(daemon("second"), awaiting("go"));
    await job(daemon("first"), awaiting("first"), awaiting("second"));
    const pids = ["first", "second"].map((name) => readFileSync(join(folder, name), "utf8"));
    const running = () => [...pids, bystander.pid ?? 0].map((pid) => isRunning(Number(pid)));
    const whileLongerRuns = running();
    writeFileSync(join(folder, "go"), "");
    await longer;
    expect(whileLongerRuns).toEqual([false, true, true]);
    await until(() => !running()[1]);
    expect(running()).toEqual([false, false, true]);
  },
);

describe("an action that asks for a newer Node than the runner's", () => {
  const steps = (main: string) => {
    const files = {
      "a/action.yml": "name: a\ndescription: a\nruns: {using: node99, main: main.js}",
      "a/main.js": main,
    };
    return `steps: [${stepWriting(files)}, uses: ./a]`;
  };

  test("gets the one that the runner was given", async () => {
    const actionNodes = { 99: writeScript(join(scratch(), "node"), "echo given") };
    expect((await runJob(steps(""), { settings: { actionNodes } })).printed).toEqual(["given"]);
  });

  test("gets the newest of that version in a tool cache that is complete and starts", async () => {
    const workFolder = scratch();
    const cache = (version: string, script: string, complete = true) => {
      const folder = join(workFolder, "tools", "host", "2", "node", version, process.arch);
      writeScript(join(folder, "bin", "node"), script);
      if (complete) writeFileSync(`${folder}.complete`, "");
    };
    for (const version of ["98.0.0", "99.9.0", "99.10.0", "100.0.0"]) cache(version, `echo ${version}`);
    cache("99.11.0", "echo half copied", false);
    cache("99.12.0", "exit 127");
    expect((await runJob(steps(""), { settings: { workFolder } })).printed).toEqual(["99.10.0"]);
  });

  test("otherwise runs on the runner's own, and only a failure tells of that", async () => {
    expect(await runJob(steps(""))).toMatchObject({ conclusion: "success", warnings: [] });
    const { warnings } = await runJob(steps("process.exit(1)"));
    expect(warnings).toEqual([expect.stringMatching(/asks for Node 99 but ran on Node \d+.*--action-node/)]);
  });
});
