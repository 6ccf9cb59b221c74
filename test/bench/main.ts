import { execFileSync } from "node:child_process";
import { cpus, totalmem } from "node:os";
import { join, resolve } from "node:path";
import { Command } from "commander";
import { align } from "../../cli/print.ts";
import { messageOf } from "../../lib/errors.ts";
import { packageRoot } from "../../lib/installation.ts";
import { withScratch } from "../../lib/scratch.ts";
import { HAS_SEAWEED } from "./bucket.ts";
import { checkoutStep, localRun } from "./checkout.ts";
import { idle, listing, manyJobs, pickup } from "./fleet.ts";
import { growth } from "./growth.ts";
import { type Benchmark, type Report, run, user } from "./measure.ts";
import { peers } from "./peers.ts";
import { largeFile, longHistory, manyPushes, manyRefs, manyWriters } from "./scale.ts";
import { largeRepository, shallowClones } from "./shallow.ts";
import { steps } from "./steps.ts";
import { coldRead, virtualMount } from "./workspaces.ts";

const BENCHMARKS: Record<string, Benchmark> = {
  peers,
  shallow: shallowClones,
  real: (context) => largeRepository(context, real && pathOf(real)),
  pushes: manyPushes,
  refs: manyRefs,
  large: largeFile,
  writers: manyWriters,
  history: longHistory,
  growth,
  steps,
  checkout: checkoutStep,
  local: localRun,
  pickup,
  idle,
  jobs: manyJobs,
  runs: listing,
  sdk: coldRead,
  virtual: virtualMount,
};

const program = new Command("npm run bench --")
  .argument("[repository]", "the path of any Git repository (default: this checkout)")
  .option("--only <names>", `some of: ${Object.keys(BENCHMARKS).join(",")}`)
  .option("--real <repository>", "the path of a large repository, such as a clone of git/git")
  .option("--runs <count>", "repeats behind each median", Number, 5)
  .option("--scale <factor>", "multiplies every size and count", Number, 1)
  .parse();
const { only, real, runs, scale } = program.opts();
const pathOf = (given: string) => resolve(process.env.INIT_CWD ?? ".", given);
const names: string[] = only?.split(",") ?? Object.keys(BENCHMARKS).filter((name) => real || name !== "real");
for (const name of names) if (!BENCHMARKS[name]) program.error(`There is no benchmark "${name}".`);

await withScratch(async (root) => {
  const repository = join(root, "input.git");
  const source = pathOf(program.args[0] ?? packageRoot());
  const env = user(root, "setup");
  await run("git", ["clone", "--bare", "--no-local", "--single-branch", "--no-tags", source, repository], { env });
  await run("git", ["repack", "-adf"], { cwd: repository, env });
  const commits = (await run("git", ["rev-list", "--count", "HEAD"], { cwd: repository, env })).stdout;
  const git = execFileSync("git", ["--version"], { encoding: "utf8" }).trim();
  console.log(
    `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB; Node ${process.version}; ${git}`,
  );
  console.log(
    `Input: ${commits} commits. S3: ${HAS_SEAWEED ? "SeaweedFS" : "fauxqs"}. Medians of ${runs}; scale ${scale}.`,
  );

  for (const name of names) {
    try {
      await withScratch(
        async (folder) => print(await BENCHMARKS[name]({ repository, folder, runs, scale })),
        join(root, name),
      );
    } catch (error) {
      console.log(`\n## ${name} failed\n\n${messageOf(error)}`);
      process.exitCode = 1;
    }
  }
});

function print({ title, table, targets, absent = [] }: Report) {
  console.log(`\n## ${title}\n\n${align(table)}\n`);
  console.log(
    align(
      targets.map(({ what, target, measured, met }) => [met ? "met" : "MISSED", what, measured, `target: ${target}`]),
    ),
  );
  if (absent.length > 0) {
    console.log(`Absent: ${absent.join(", ")}. Install the peers with: bash test/bench/install-peers`);
  }
}
