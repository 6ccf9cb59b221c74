import { appendFileSync, existsSync, rmSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { messageOf } from "../../lib/errors.ts";
import { packageRoot } from "../../lib/installation.ts";
import { BUCKET } from "../support/servers/s3.ts";
import { type Bucket, type Cost, clone, git, medianCost, type Place, withBucket } from "./bucket.ts";
import { type BenchContext, type Benchmark, run, seconds, size } from "./measure.ts";

const WORK = ["push of one line", "fetch of that commit", "clone, cold cache", "--depth 1, cold cache"] as const;
type Costs = Partial<Record<(typeof WORK)[number], Cost | string>>;

/** A peer is stopped when one command takes this long. */
const LIMIT_MS = 40_000;

const OTHER_BUILD = "other build";

interface Contender {
  name: string;
  /** The folder of its commands, if it is installed apart. */
  commands?: string;
  url: string;
  /** Whose memory to watch. */
  process: RegExp;
  newUser(): Promise<Place>;
}

/** The variable OTHER_BUILD may name another checkout of Trunks, already built, to compare with. */
function findOtherBuild() {
  if (!process.env.OTHER_BUILD) return undefined;
  const folder = resolve(process.env.INIT_CWD ?? ".", process.env.OTHER_BUILD);
  if (existsSync(join(folder, "dist", "bin", "git-remote-trunks"))) return folder;
  throw new Error(`${folder} holds no build of Trunks. Run npm run build there.`);
}

function contenders(bucket: Bucket, otherBuild: string | undefined): Contender[] {
  const storage = bucket.storage();
  const { endpoint } = bucket.proxy;
  const peer = (name: string) => join(packageRoot(), ".servers", "peers", name, "bin");
  const userOf = (name: string) =>
    bucket.user("", {
      TRUNKS_STORAGE_PRIMARY_URL: undefined,
      PATH: peer(name) + delimiter + process.env.PATH,
      AWS_ENDPOINT_URL: endpoint,
      AWS_DEFAULT_REGION: "us-east-1",
    });
  const pythonUser = async () => {
    const home = userOf("trunks");
    const { AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: key } = bucket.server.env;
    const flags = [
      "--backend",
      "s3",
      "--bucket",
      BUCKET,
      "--prefix",
      "python",
      "--endpoint",
      endpoint,
      "--region",
      "us-east-1",
    ];
    await run(
      join(peer("trunks"), "trunks"),
      ["storage", "add", "--name", "primary", ...flags, "--access-key", id, "--secret-key", key],
      home,
    );
    return home;
  };
  const plain = async () => bucket.user(storage);
  const own = { name: "trunks", url: "trunks://primary/app", process: /git-remote-trunks/, newUser: plain };
  const otherStorage = bucket.storage();
  const otherUser = (build: string) => async () =>
    bucket.user(otherStorage, { PATH: join(build, "dist", "bin") + delimiter + process.env.PATH });
  return [
    own,
    ...(otherBuild ? [{ ...own, name: OTHER_BUILD, newUser: otherUser(otherBuild) }] : []),
    {
      name: "git-remote-s3",
      commands: peer("git-remote-s3"),
      url: `s3://${BUCKET}/grs3`,
      process: /git-remote-s3/,
      newUser: async () => userOf("git-remote-s3"),
    },
    {
      name: "Python trunks",
      commands: peer("trunks"),
      url: "trunks://primary/app",
      process: /git-remote-trunks/,
      newUser: pythonUser,
    },
    { name: "file://", url: `file://${join(bucket.folder, "bare.git")}`, process: /git/, newUser: plain },
  ];
}

/** A contender that has had its first push, with a clone that pushes and one that fetches. */
interface Prepared extends Contender {
  branch: string;
  writer: Place;
  reader: Place;
}

async function prepare(bucket: Bucket, contender: Contender, repository: string): Promise<Prepared> {
  const { url, newUser } = contender;
  const writer = await clone(await newUser(), repository);
  const branch = (await git(writer, "symbolic-ref", "--short", "HEAD")).stdout;
  if (url.startsWith("file:")) {
    await git(writer, "init", "--bare", `--initial-branch=${branch}`, url.slice("file://".length));
  }
  const reader = await clone(await newUser(), repository);
  for (const place of [writer, reader]) await git(place, "remote", "set-url", "origin", url);
  await bucket.undelayed(() => run("git", ["push", "origin", branch], { ...writer, limitMs: 3 * LIMIT_MS }));
  return { ...contender, branch, writer, reader };
}

/** One contender's turn. It calls `measure` once for each kind of work that it stands for. */
type Turn = (contender: Prepared, measure: (place: Place, ...args: string[]) => Promise<void>) => Promise<void>;

const cloning =
  (...flags: string[]): Turn =>
  async ({ newUser, branch, url }, measure) => {
    const home = await newUser();
    await measure(home, "clone", "--quiet", "--branch", branch, ...flags, url, "repo");
    rmSync(home.cwd, { recursive: true });
  };

const pushAndFetch: Turn = async ({ writer, reader, branch }, measure) => {
  appendFileSync(join(writer.cwd, "bench.txt"), "one more line\n");
  await git(writer, "add", "bench.txt");
  await git(writer, "commit", "--message", "one line");
  await measure(writer, "push", "--quiet", "origin", branch);
  await measure(reader, "fetch", "--quiet", "origin");
  const [pushed, fetched] = await Promise.all([
    git(writer, "rev-parse", "HEAD"),
    git(reader, "rev-parse", `origin/${branch}`),
  ]);
  if (pushed.stdout !== fetched.stdout) throw new Error("the fetch did not bring the commit");
};

const TURNS: [work: (typeof WORK)[number][], turn: Turn][] = [
  [["clone, cold cache"], cloning()],
  [["--depth 1, cold cache"], cloning("--depth", "1")],
  [["push of one line", "fetch of that commit"], pushAndFetch],
];

/**
 * Each round gives every contender one turn, and another goes first each time, so that a change in the machine's load
 * falls on all alike. The first round watches memory and warms the disk; the others are timed. A slow peer gets one of
 * those. Gives the costs of each contender's rounds, or why it failed.
 */
async function takeTurns(bucket: Bucket, all: Prepared[], turn: Turn, runs: number) {
  const outcomes = new Map<string, Cost[][] | string>(all.map(({ name }) => [name, []]));
  for (let round = 0; round <= runs; round++) {
    const first = round % all.length;
    for (const contender of [...all.slice(first), ...all.slice(0, first)]) {
      const rounds = outcomes.get(contender.name);
      if (typeof rounds !== "object" || rounds[1]?.some(({ milliseconds }) => milliseconds > LIMIT_MS / 10)) continue;
      const [watch, costs] = [round === 0 ? contender.process : undefined, [] as Cost[]];
      try {
        await turn(contender, async (place, ...args) => {
          costs.push(await bucket.cost(args, { ...place, watch, limitMs: LIMIT_MS }));
        });
        rounds.push(costs);
      } catch (error) {
        outcomes.set(contender.name, lastLine(error));
      }
    }
  }
  return outcomes;
}

const lastLine = (error: unknown) => messageOf(error).split("\n").filter(Boolean).at(-1)?.slice(0, 80) ?? "";

async function measureAll(bucket: Bucket, present: Contender[], { repository, runs }: BenchContext) {
  const results: Record<string, Costs> = {};
  const prepared: Prepared[] = [];
  for (const contender of present) {
    results[contender.name] = {};
    try {
      prepared.push(await prepare(bucket, contender, repository));
    } catch (error) {
      for (const work of WORK) results[contender.name][work] = `first push: ${lastLine(error)}`;
    }
  }
  for (const [kinds, turn] of TURNS) {
    for (const [name, rounds] of await takeTurns(bucket, prepared, turn, runs)) {
      for (const [index, work] of kinds.entries()) {
        results[name][work] =
          typeof rounds === "string"
            ? rounds
            : { ...medianCost(rounds.slice(1).map((costs) => costs[index])), peak: rounds[0][index].peak };
      }
    }
  }
  return results;
}

export const peers: Benchmark = (context) =>
  withBucket(context.folder, async (bucket) => {
    const all = contenders(bucket, findOtherBuild());
    const present = all.filter(({ commands }) => !commands || existsSync(commands));
    const results = await measureAll(bucket, present, context);
    const rows = WORK.flatMap((work) =>
      present.map(({ name }) => {
        const cost = results[name][work] ?? "";
        return typeof cost === "string"
          ? [work, name, "", "", "", "", "", cost]
          : [
              work,
              name,
              seconds(cost.milliseconds),
              `${cost.requests}`,
              size(cost.up),
              size(cost.down),
              size(cost.peak),
            ];
      }),
    );
    return {
      title: "Beside other remotes, on S3 with 30 ms added",
      table: [["work", "remote", "time", "requests", "up", "down", "peak memory"], ...rows],
      targets: targetsOf(results),
      absent: all.filter((contender) => !present.includes(contender)).map(({ name }) => name),
    };
  });

function targetsOf(results: Record<string, Costs>) {
  const [push, fetch, full, shallow] = WORK.map((work) => {
    const cost = results.trunks[work];
    if (typeof cost !== "object") throw new Error(`${work}: ${cost}`);
    return cost;
  });
  const against = (peer: string, work: (typeof WORK)[number], own: Cost, least: number) => {
    const theirs = results[peer]?.[work];
    if (typeof theirs !== "object") return [];
    const ratio = theirs.milliseconds / own.milliseconds;
    return [
      {
        what: `${work}, speed against ${peer}`,
        target: `≥ ${least.toFixed(2)}×`,
        measured: `${ratio.toFixed(2)}×`,
        met: ratio >= least,
      },
    ];
  };
  const addedRequests = [push, fetch, full].flatMap(({ requests }, index) => {
    const theirs = results[OTHER_BUILD]?.[WORK[index]];
    if (typeof theirs !== "object") return [];
    const what = `${WORK[index]}, requests against the other build`;
    return [{ what, target: `≤ ${theirs.requests}`, measured: `${requests}`, met: requests <= theirs.requests }];
  });
  const share = shallow.down / full.down;
  return [
    ...against("git-remote-s3", WORK[0], push, 3),
    { what: `${WORK[0]}, requests`, target: "≤ 5", measured: `${push.requests}`, met: push.requests <= 5 },
    { what: `${WORK[0]}, bytes`, target: "≤ 20 KB", measured: size(push.up), met: push.up <= 20_000 },
    ...against("git-remote-s3", WORK[1], fetch, 3),
    ...against("git-remote-s3", WORK[2], full, 1.5),
    // A tenth is allowed for noise.
    ...[push, fetch, full].flatMap((own, index) => against(OTHER_BUILD, WORK[index], own, 0.9)),
    ...addedRequests,
    ...against("file://", WORK[2], full, 1 / 1.5),
    {
      what: `${WORK[3]}, share of a clone's bytes`,
      target: "≤ 25 %",
      measured: `${(100 * share).toFixed(1)} %`,
      met: share <= 0.25,
    },
  ];
}
