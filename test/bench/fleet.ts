import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { Ci } from "../../lib/ci/ci.ts";
import { mapConcurrently } from "../../lib/concurrently.ts";
import { profileFromUrl } from "../../lib/config/profiles.ts";
import { openStore } from "../../lib/store/open.ts";
import { HINTS } from "../../lib/trunk/hints.ts";
import { mirrorsLeftBehind } from "../../lib/trunk/mirrors/access.ts";
import { usingStorage } from "../../lib/trunk/open.ts";
import { Storage } from "../../lib/trunk/storage.ts";
import { TrunkRepo } from "../../lib/trunk/trunk.ts";
import { addRuns, padToSnapshot } from "../lib/ci/history.ts";
import { pushFiles } from "../runner/schedule/commit.ts";
import { startPostgres } from "../support/servers/postgres.ts";
import { DELAY_MS, git, type Place, withBucket } from "./bucket.ts";
import { type Benchmark, type Env, median, percentile, run, seconds, size, user } from "./measure.ts";

const CI = ".trunks/workflows/ci.yml";
const MONTH_SECONDS = 30 * 24 * 3600;
/** In dollars, of S3 Standard in us-east-1. */
const PRICES = { putOrList: 0.005 / 1000, get: 0.0004 / 1000 };

const workflow = (script: string) =>
  `on: push\njobs:\n  a:\n    runs-on: self-hosted\n    steps:\n      - run: ${JSON.stringify(script)}\n`;

class RunnerProcess {
  readonly child;
  completed = 0;
  #output = "";

  constructor({ env, cwd }: Place, flags: string[]) {
    this.child = spawn("trunks", ["runner", ...flags], { env, cwd, stdio: ["ignore", "ignore", "pipe"] });
    this.child.stderr.on("data", (text) => {
      this.#output += text;
      this.completed = this.#output.match(/run \d+: success$/gm)?.length ?? 0;
    });
  }

  get memory() {
    return Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${this.child.pid}/status`, "utf8"))?.[1]) * 1024;
  }

  async until(look: () => unknown) {
    for (const deadline = Date.now() + 1_200_000; !(await look()); await setTimeout(100)) {
      if (this.child.exitCode !== null || Date.now() > deadline) throw new Error(`the runner failed:\n${this.#output}`);
    }
  }
}

export async function withRunner<Result>(
  place: Place,
  flags: string[],
  work: (runner: RunnerProcess) => Promise<Result>,
) {
  const runner = new RunnerProcess(place, flags);
  const closed = once(runner.child, "close");
  try {
    return await work(runner);
  } finally {
    runner.child.kill("SIGTERM");
    await closed;
  }
}

async function withStorage<Result>(url: string, env: Env, work: (storage: Storage) => Promise<Result>) {
  const profile = { ...profileFromUrl(url), probed: true };
  return usingStorage(
    new Storage({ profile, root: await openStore(url, { env }), mirrors: mirrorsLeftBehind, cached: false }),
    work,
  );
}

function placeOn(folder: string, name: string, url: string, env: Env = {}): Place {
  return { env: user(folder, name, { ...env, TRUNKS_STORAGE_PRIMARY_URL: url }), cwd: join(folder, name) };
}

function localRoot(folder: string) {
  mkdirSync(join(folder, "store"));
  return `local://${join(folder, "store")}`;
}

/** From `git push` returning to the first step having touched a file. Pusher and runner share no cache. */
async function pickups(folder: string, url: string, env: Env, count: number) {
  const pusher = placeOn(folder, "pusher", url, env);
  await git(pusher, "init", "--quiet", "--initial-branch=main", "repo");
  const repo = { ...pusher, cwd: join(pusher.cwd, "repo") };
  mkdirSync(dirname(join(repo.cwd, CI)), { recursive: true });
  return withRunner(placeOn(folder, "runner", url, env), [], async (runner) => {
    const times: number[] = [];
    for (let push = 0; push <= count; push++) {
      const mark = join(folder, `started-${push}`);
      writeFileSync(join(repo.cwd, CI), workflow(`: > '${mark}'`));
      await git(repo, "add", "--all");
      await git(repo, "commit", "--quiet", "--message", `Change ${push}`);
      // So that pushes fall anywhere between two polls.
      await setTimeout(500 + Math.random() * 1000);
      await git(repo, "push", "--quiet", "trunks://primary/app", "main");
      const pushedAt = Date.now();
      await runner.until(() => existsSync(mark) && runner.completed > push);
      times.push(statSync(mark).mtimeMs - pushedAt);
    }
    // The first may have come while the runner was starting.
    return times.slice(1);
  });
}

export const pickup: Benchmark = async ({ folder, runs }) => {
  const count = 3 * runs;
  const postgres = await startPostgres();
  const onPostgres = await pickups(join(folder, "pg"), postgres.url(), postgres.env, count).finally(() =>
    postgres.stop(),
  );
  const onS3 = await withBucket(folder, (bucket) =>
    pickups(join(folder, "s3"), bucket.storage(), bucket.server.env, count),
  );
  const rows = [
    { name: "local disk", times: await pickups(join(folder, "local"), localRoot(folder), {}, count), target: 500 },
    { name: "Postgres", times: onPostgres, target: 500 },
    { name: `S3 + ${DELAY_MS} ms`, times: onS3, target: 2000 },
  ];
  return {
    title: `From git push returning to the first step starting (${count} pushes)`,
    table: [
      ["storage", "median", "slowest"],
      ...rows.map(({ name, times }) => [name, seconds(median(times)), seconds(percentile(times, 100))]),
    ],
    targets: rows.map(({ name, times, target }) => ({
      what: `pickup on ${name}`,
      target: `≤ ${seconds(target)}`,
      measured: seconds(median(times)),
      met: median(times) <= target,
    })),
  };
};

/** One runner plans a push to each repo, and is then watched with nothing to do. */
export const idle: Benchmark = ({ folder, scale }) =>
  withBucket(folder, async ({ server, proxy }) => {
    const [repos, duration] = [Math.ceil(1000 * scale), Math.max(120 * scale, 30)];
    const url = server.url(proxy.port);
    proxy.delay = 0;
    return withStorage(url, server.env, async (storage) => {
      const files = { [CI]: workflow("true").replace("on: push", "on: {push: {tags: ['v*']}}") };
      await mapConcurrently([...Array(repos).keys()], 8, (index) =>
        pushFiles(new TrunkRepo(storage, `repo-${index}`), files),
      );
      return withRunner(placeOn(folder, "runner", url, server.env), [], async (runner) => {
        await runner.until(async () => (await storage.reposStore.list(HINTS, { limit: 1 })).keys.length === 0);
        const afterWork = runner.memory;
        proxy.reset();
        proxy.delay = DELAY_MS;
        await setTimeout(duration * 1000);
        const { memory } = runner;
        const rate = proxy.requests.length / duration;
        const dear =
          proxy.requests.filter(({ isWrite, path }) => isWrite || path.includes("list-type")).length / duration;
        const monthly = MONTH_SECONDS * (dear * PRICES.putOrList + (rate - dear) * PRICES.get);
        return {
          title: `An idle runner with ${repos} repos on S3, over ${duration} s`,
          table: [
            ["requests a second", "of which PUT or LIST", "a month on S3", "memory", "just after planning them all"],
            [rate.toFixed(2), dear.toFixed(2), `$${monthly.toFixed(2)}`, size(memory), size(afterWork)],
          ],
          targets: [
            { what: "idle requests a second", target: "≤ 2", measured: rate.toFixed(2), met: rate <= 2 },
            { what: "idle memory", target: "≤ 120 MB", measured: size(memory), met: memory <= 120e6 },
          ],
        };
      });
    });
  });

export const manyJobs: Benchmark = ({ folder, scale }) => {
  const url = localRoot(folder);
  const batch = Math.ceil(10 * scale);
  return withStorage(url, {}, (storage) =>
    withRunner(placeOn(folder, "runner", url), ["--concurrency", "2"], async (runner) => {
      const trunk = new TrunkRepo(storage, "app");
      const samples: number[] = [];
      for (let jobs = batch; jobs <= 100 * batch; jobs += batch) {
        for (let push = 0; push < batch; push++) {
          await pushFiles(trunk, { [CI]: workflow(`seq 1000 # ${jobs} ${push}`) });
        }
        await runner.until(() => runner.completed >= jobs);
        samples.push(runner.memory);
      }
      const fifths = [0, 1, 2, 3, 4].map((fifth) => median(samples.slice(20 * fifth, 20 * fifth + 20)));
      const growth = fifths[4] / fifths[1];
      return {
        title: `A runner's memory over ${100 * batch} jobs (the median of each fifth)`,
        table: [fifths.map((_, fifth) => `to job ${20 * batch * (fifth + 1)}`), fifths.map(size)],
        targets: [
          {
            what: "memory, last fifth to second",
            target: "flat (≤ 1.10)",
            measured: growth.toFixed(2),
            met: growth <= 1.1,
          },
        ],
      };
    }),
  );
};

export const listing: Benchmark = ({ folder, runs, scale }) =>
  withBucket(folder, async (bucket) => {
    const counts = [100, Math.max(Math.round(100 * scale), 2) * 100];
    const costs: { requests: number; bytes: number; milliseconds: number }[] = [];
    for (const count of counts) {
      const url = bucket.storage();
      await bucket.undelayed(() =>
        withStorage(url, bucket.server.env, async (storage) => {
          const trunk = new TrunkRepo(storage, "app");
          await pushFiles(trunk, { [CI]: workflow("true") });
          const ci = new Ci(trunk);
          await addRuns(ci, count);
          await padToSnapshot(ci);
        }),
      );
      const times: number[] = [];
      while (times.length < runs) {
        bucket.proxy.reset();
        times.push((await run("trunks", ["actions", "list", "--repo", "app"], bucket.user(url))).milliseconds);
      }
      costs.push({
        requests: bucket.proxy.requests.length,
        bytes: bucket.proxy.bytesDown,
        milliseconds: median(times),
      });
    }
    const [few, many] = costs;
    return {
      title: `trunks actions list on S3 + ${DELAY_MS} ms, with no cache`,
      table: [
        ["runs", "requests", "bytes", "time"],
        ...costs.map(({ requests, bytes, milliseconds }, index) => [
          `${counts[index]}`,
          `${requests}`,
          size(bytes),
          seconds(milliseconds),
        ]),
      ],
      targets: [
        {
          what: `requests with ${counts[1]} runs`,
          target: `no more than with ${counts[0]} (${few.requests})`,
          measured: String(many.requests),
          met: many.requests <= few.requests,
        },
      ],
    };
  });
