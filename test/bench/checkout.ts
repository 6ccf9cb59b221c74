import { appendFileSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { clone, DELAY_MS, git, type Place, withBucket } from "./bucket.ts";
import { withRunner } from "./fleet.ts";
import { type Benchmark, median, run, seconds, size, user } from "./measure.ts";
import { ACT, ACT_FLAGS, withoutActServices } from "./steps.ts";

const REMOTE = "trunks://primary/app";

function writeWorkflow({ cwd }: Place, folder: string, step: object) {
  mkdirSync(join(cwd, folder, "workflows"), { recursive: true });
  const job = { "runs-on": "ubuntu-latest", steps: [step] };
  writeFileSync(join(cwd, folder, "workflows", "ci.yml"), JSON.stringify({ on: "push", jobs: { job } }));
}

/** The checkout step as its run records it, after a push of one line, against a full clone with an empty cache. */
export const checkoutStep: Benchmark = ({ repository, folder, runs }) =>
  withBucket(folder, async (bucket) => {
    const storage = bucket.storage();
    const author = await clone(bucket.user(storage), repository);
    await git(author, "rm", "-r", "--quiet", "--ignore-unmatch", ".github/workflows", ".trunks");
    writeWorkflow(author, ".trunks", { name: "Check out", uses: "actions/checkout@v4" });
    const push = async () => {
      appendFileSync(join(author.cwd, "CHANGES"), "One more line\n");
      await git(author, "add", "--all");
      await git(author, "commit", "--quiet", "--message", "Change");
      await git(author, "push", "--quiet", REMOTE, "HEAD:refs/heads/main");
    };
    const trunks = async (...args: string[]) =>
      JSON.parse((await run("trunks", ["actions", ...args, "--repo=app", "--json"], author)).stdout);
    const lastStep = async () => {
      const { jobs, conclusion } = await trunks("show", (await trunks("list", "--limit=1")).data[0].id);
      if (conclusion !== "success") throw new Error(`The run ended with ${conclusion}.`);
      const step = jobs[0].steps.find(({ name }: { name: string }) => name === "Check out");
      return Date.parse(step.completed_at) - Date.parse(step.started_at);
    };
    const flags = ["--action-source", join(folder, "no-actions")];
    const buildOn = async (machine: Place) => {
      await push();
      bucket.proxy.reset();
      await withRunner(machine, flags, (runner) => runner.until(() => runner.completed > 0));
      return { down: bucket.proxy.bytesDown, milliseconds: await lastStep() };
    };

    const veteran = bucket.user(storage);
    await bucket.undelayed(() => buildOn(veteran));
    const contenders = {
      "the step, on a runner that built the commit before": () => buildOn(veteran),
      "the step, on a new runner": () => buildOn(bucket.user(storage)),
      "a full clone, cold cache": () => bucket.cost(["clone", "--quiet", REMOTE], bucket.user(storage)),
    };
    const rows = Object.entries(contenders).map(([name, start]) => ({ name, start, times: [], bytes: [] }));
    for (let round = 0; round < runs; round++) {
      // The new runner builds a commit too, so the other has to catch up.
      if (round > 0) await buildOn(veteran);
      for (const { start, times, bytes } of rows) {
        const { milliseconds, down } = await start();
        times.push(milliseconds);
        bytes.push(down);
      }
    }
    const ratio = median(rows[0].times) / median(rows[2].times);
    return {
      title: `A job's checkout, with ${DELAY_MS} ms added to each request`,
      table: [
        ["", "time", "downloaded, by the whole runner or clone"],
        ...rows.map(({ name, times, bytes }) => [name, seconds(median(times)), size(median(bytes))]),
      ],
      targets: [{ what: rows[0].name, target: "≤ 0.5 of a clone", measured: ratio.toFixed(2), met: ratio <= 0.5 }],
    };
  });

/** A workflow of one step, from the command's start to its exit. */
export const localRun: Benchmark = async ({ folder, runs }) => {
  mkdirSync(join(folder, "store"));
  const storage = { TRUNKS_STORAGE_PRIMARY_URL: `local://${join(folder, "store")}` };
  const env = user(folder, "home", { ...storage, ...withoutActServices(folder) });
  const [plain, pushed] = ["plain", "pushed"].map((name) => ({ env, cwd: join(folder, name) }));
  for (const place of [plain, pushed]) {
    writeWorkflow(place, ".github", { run: "echo step" });
    await git(place, "init", "--initial-branch=main");
    await git(place, "add", "--all");
    await git(place, "commit", "--message", "Build");
  }
  await git(pushed, "remote", "add", "origin", REMOTE);
  await git(pushed, "push", "origin", "main");

  const local = ["actions", "run", "--local"];
  const contenders = {
    "trunks, in a repository with no remote": () => run("trunks", local, plain),
    "trunks, in a clone of a trunk": () => run("trunks", local, pushed),
    ...(existsSync(ACT) && { "act, host mode": () => run(ACT, ACT_FLAGS, pushed) }),
  };
  const rows = Object.entries(contenders).map(([name, start]) => ({ name, start, times: [] }));
  for (let round = 0; round < 3 * runs; round++) {
    for (const { start, times } of rows) times.push((await start()).milliseconds);
  }
  const act = rows[2];
  const targetOf = ({ name, times }: typeof act) => {
    const ratio = median(times) / median(act.times);
    return { what: name, target: "≤ 5 times act's", measured: `${ratio.toFixed(1)} times`, met: ratio <= 5 };
  };
  return {
    title: "A local run of one step",
    table: [["", "time"], ...rows.map(({ name, times }) => [name, seconds(median(times))])],
    targets: act ? rows.slice(0, 2).map(targetOf) : [],
    absent: act ? [] : ["act"],
  };
};
