import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { packageRoot } from "../../lib/installation.ts";
import { type Benchmark, median, run, seconds, size, user } from "./measure.ts";

export const ACT = join(packageRoot(), ".servers", "peers", "act", "bin", "act");
/** Host mode, with none of its servers. */
export const ACT_FLAGS = [
  ...["push", "--platform", "ubuntu-latest=-self-hosted", "--action-offline-mode", "--no-cache-server"],
  ...["--container-daemon-socket", "-", "--artifact-server-addr", "127.0.0.1", "--cache-server-addr", "127.0.0.1"],
];
const MANY = 50;

/** Otherwise act asks the internet for news, and looks for Docker. */
export function withoutActServices(folder: string) {
  return { ACT_DISABLE_VERSION_CHECK: "1", DOCKER_HOST: `unix://${join(folder, "no-docker")}` };
}

/** What a job costs beside its own work: whole commands, from start to exit, for a push that is already made. */
export const steps: Benchmark = async ({ folder, runs, scale }) => {
  const cwd = join(folder, "app");
  mkdirSync(join(cwd, ".github", "workflows"), { recursive: true });
  mkdirSync(join(folder, "store"));
  const env = user(folder, "home", {
    TRUNKS_STORAGE_PRIMARY_URL: `local://${join(folder, "store")}`,
    ...withoutActServices(folder),
  });
  const git = (...args: string[]) => run("git", args, { cwd, env });
  await git("init", "--initial-branch=main");
  await git("remote", "add", "origin", "trunks://primary/app");

  const push = async (scripts: string[]) => {
    const job = { "runs-on": "ubuntu-latest", steps: scripts.map((script) => ({ run: script })) };
    writeFileSync(join(cwd, ".github", "workflows", "ci.yml"), JSON.stringify({ on: "push", jobs: { job } }));
    await git("add", "--all");
    await git("commit", "--allow-empty", "--message", "Build");
    await git("push", "origin", "main");
  };
  const runner = async (flags: string[] = [], watch?: RegExp) => {
    const ran = await run("trunks", ["runner", "--once", ...flags], { cwd, env, watch });
    const { stdout } = await run("trunks", ["actions", "list", "--limit=1", "--json"], { cwd, env });
    if (JSON.parse(stdout).data[0].conclusion !== "success") throw new Error(`The job did not succeed:\n${ran.stderr}`);
    return ran;
  };

  const contenders = {
    trunks: () => runner(),
    ...(existsSync(ACT) && { "act, host mode": () => run(ACT, ACT_FLAGS, { cwd, env }) }),
  };
  const times = Object.entries(contenders).map(([name, start]) => ({ name, start, one: [], many: [] }));
  for (let round = 0; round < runs; round++) {
    for (const [key, count] of Object.entries({ one: 1, many: MANY })) {
      await push(Array.from({ length: count }, (_, index) => `echo step ${index}`));
      for (const contender of times) contender[key].push((await contender.start()).milliseconds);
    }
  }
  const rows = times.map(({ name, one, many }) => {
    const [first, all] = [median(one), median(many)];
    return { name, first, all, each: (all - first) / (MANY - 1) };
  });

  const bytes = Math.round(1e9 * scale);
  const lines = `yes '${"a line of output ".repeat(5)}' | head -c ${bytes}`;
  const endless = `head -c ${bytes} /dev/zero | tr '\\0' x`;
  const keepAll = ["--log-limit=2000"];
  const floods: [string, string, string[]][] = [
    ["in lines", lines, []],
    ["in empty lines", `yes '' | head -c ${bytes}`, []],
    ["with no newline", endless, []],
    ["in lines, all stored", lines, keepAll],
    ["with no newline, all stored", endless, keepAll],
  ];
  const peaks = [];
  for (const [how, script, flags] of floods) {
    await push([script]);
    const { peak } = await runner(flags, /trunks.runner/);
    peaks.push({ what: `runner's memory, ${size(bytes)} printed ${how}`, peak });
  }

  const [ours, act] = rows;
  const perStep = (each: number) => `${each.toFixed(1)} ms`;
  return {
    title: "Running a job's steps",
    table: [
      ["", "1 step", `${MANY} steps`, "each added step"],
      ...rows.map(({ name, first, all, each }) => [name, seconds(first), seconds(all), perStep(each)]),
    ],
    targets: [
      ...(act
        ? [
            {
              what: "each added step",
              target: `≤ act's ${perStep(act.each)}`,
              measured: perStep(ours.each),
              met: ours.each <= act.each,
            },
          ]
        : []),
      ...peaks.map(({ what, peak }) => ({
        what,
        target: "< 300 MB",
        measured: size(peak),
        met: peak > 0 && peak < 300e6,
      })),
    ],
    absent: act ? [] : ["act"],
  };
};
