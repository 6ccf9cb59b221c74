import { randomBytes } from "node:crypto";
import { appendFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { type Bucket, type Cost, clone, git, medianCost, type Place, withBucket } from "./bucket.ts";
import { type BenchContext, type Benchmark, type Report, seconds, size } from "./measure.ts";

const URL = "trunks://primary/app";
const HELPER = /git-remote-trunks/;
const PUSHES = 40;
const COLUMNS = ["work", "time", "requests", "down", "peak memory"];

const row = (name: string, cost: Cost) => [
  name,
  seconds(cost.milliseconds),
  `${cost.requests}`,
  size(cost.down),
  size(cost.peak),
];

/** Clones the repository, and pushes its history to a new trunk as `main`. */
async function importHistory(bucket: Bucket, repository: string, watch?: RegExp) {
  const storage = bucket.storage();
  const writer = await clone(bucket.user(storage), repository);
  await git(writer, "branch", "-M", "main");
  await git(writer, "remote", "set-url", "origin", URL);
  return { storage, writer, push: await bucket.cost(["push", "--quiet", "origin", "main"], { ...writer, watch }) };
}

async function coldClone(bucket: Bucket, storage: string, flags: string[], watch?: RegExp) {
  const home = bucket.user(storage);
  const cost = await bucket.cost(["clone", "--quiet", ...flags, URL, "repo"], { ...home, watch });
  rmSync(home.cwd, { recursive: true });
  return cost;
}

/** A full and a shallow clone take turns. The first round watches memory and warms the disk; the others are timed. */
async function compareClones(bucket: Bucket, storage: string, runs: number) {
  const rounds: Cost[][] = [];
  while (rounds.length <= runs) {
    const watch = rounds.length === 0 ? HELPER : undefined;
    rounds.push([await coldClone(bucket, storage, [], watch), await coldClone(bucket, storage, ["--depth=1"], watch)]);
  }
  const [full, shallow] = rounds[0].map(({ peak }, at) => ({
    ...medianCost(rounds.slice(1).map((round) => round[at])),
    peak,
  }));
  return { full, shallow };
}

/** Each push adds a line to another of the repository's own files. */
async function pushSmallChanges(writer: Place) {
  const listed = (await git(writer, "ls-files", "-z", "--stage")).stdout.split("\0");
  const files = listed.filter((line) => line.startsWith("100")).map((line) => line.slice(line.indexOf("\t") + 1));
  for (let count = 0; count < PUSHES; count++) {
    const file = files[Math.floor((count * files.length) / PUSHES)];
    appendFileSync(join(writer.cwd, file), `${randomBytes(8).toString("hex")}\n`);
    await git(writer, "commit", "--all", "--message", "one line");
    await git(writer, "push", "--quiet", "origin", "main");
  }
}

export const shallowClones: Benchmark = ({ repository, folder, runs }) =>
  withBucket(folder, async (bucket) => {
    const { storage, writer } = await bucket.undelayed(() => importHistory(bucket, repository));
    const fresh = await compareClones(bucket, storage, runs);
    await bucket.undelayed(() => pushSmallChanges(writer));
    const later = await compareClones(bucket, storage, runs);
    const report: Report = { title: "Shallow clones, with a cold cache", table: [COLUMNS], targets: [] };
    for (const [when, { full, shallow }] of [
      ["after the first push", fresh],
      [`after ${PUSHES} small pushes`, later],
    ] as const) {
      const [what, share] = [`--depth 1, ${when}`, shallow.milliseconds / full.milliseconds];
      report.table.push(row(`clone, ${when}`, full), row(what, shallow));
      report.targets.push(
        { what: `${what}, share of a clone's time`, target: "≤ 0.50", measured: share.toFixed(2), met: share <= 0.5 },
        { what: `${what}, bytes`, target: "≤ 500 KB", measured: size(shallow.down), met: shallow.down <= 500_000 },
      );
    }
    return report;
  });

/** Meant for a repository like git/git, so each command runs once, and is timed while its memory is watched. */
export const largeRepository = ({ folder }: BenchContext, repository: string | undefined): Promise<Report> =>
  withBucket(folder, async (bucket) => {
    if (!repository) throw new Error("Give the path of a large repository, such as a clone of git/git, with --real.");
    const { storage, push } = await importHistory(bucket, repository, HELPER);
    const shallow = await coldClone(bucket, storage, ["--depth=1"], HELPER);
    const costs = Object.entries({ "first push": push, "--depth 1, cold cache": shallow });
    return {
      title: "A large real repository",
      table: [COLUMNS, ...costs.map(([name, cost]) => row(name, cost))],
      targets: costs.map(([name, { peak }]) => ({
        what: `${name}, peak memory`,
        target: "≤ 300 MB",
        measured: size(peak),
        met: peak <= 300e6,
      })),
    };
  });
