import { randomBytes } from "node:crypto";
import { appendFileSync, mkdirSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { packageRoot } from "../../lib/installation.ts";
import { pushAndIndex } from "../../lib/trunk/indexes/audit-index.ts";
import { openStorage } from "../../lib/trunk/open.ts";
import { TrunkRepo } from "../../lib/trunk/trunk.ts";
import { pushManyLargeFiles } from "../support/many-large-files.ts";
import { type Benchmark, run, size, user } from "./measure.ts";

const REMOTE = "trunks://primary/app";

interface Traffic {
  requests: number;
  bytes: number;
}

/** A storage on local disk and a work tree. Requests and bytes are those of the trace, with an empty cache each time. */
class Site {
  readonly url: string;
  #users = 0;

  constructor(readonly folder: string) {
    for (const name of ["store", "work"]) mkdirSync(join(folder, name), { recursive: true });
    this.url = `local://${join(folder, "store")}`;
  }

  run(command: string, args: string[], { input = "", home = "home", trace = "" } = {}) {
    const env = user(this.folder, home, { TRUNKS_STORAGE_PRIMARY_URL: this.url, TRUNKS_TRACE: trace });
    return run(command, args, { cwd: join(this.folder, "work"), env, input });
  }

  async traffic(command: string, ...args: string[]): Promise<Traffic> {
    const { stderr } = await this.run(command, args, { home: `user-${this.#users++}`, trace: "1" });
    const lines = stderr.split("\n").filter((line) => line.startsWith("trunks trace:"));
    const bytes = lines.reduce((sum, line) => sum + Number(/ (\d+) B /.exec(line)?.[1] ?? 0), 0);
    return { requests: lines.length, bytes };
  }

  /** Pushes `main` with this many commits and a workflow. */
  async seed(commits: number) {
    const workflow = "on: push\njobs: {a: {runs-on: self-hosted, steps: [run: 'true']}}\n";
    const file = `M 644 inline .trunks/workflows/ci.yml\ndata ${workflow.length}\n${workflow}`;
    const commit = (n: number) => `commit refs/heads/main\ncommitter a <a@b> ${1.7e9 + n} +0000\ndata 0\n`;
    await this.run("git", ["init", "--initial-branch=main"]);
    await this.run("git", ["remote", "add", "origin", REMOTE]);
    const input = commit(0) + file + Array.from({ length: commits - 1 }, (_, n) => commit(n + 1)).join("");
    await this.run("git", ["fast-import", "--quiet"], { input });
    await this.run("git", ["reset", "--hard"]);
    await this.run("git", ["push", "--set-upstream", "origin", "main"]);
  }

  /** Makes one push for each list of new refs, all at the tip of `main`. */
  async createRefs(pushes: string[][]) {
    const trunk = new TrunkRepo(await openStorage(this.url), "app");
    const tip = (await trunk.require()).refs.get("refs/heads/main")?.id ?? null;
    for (const refs of pushes) {
      await pushAndIndex(trunk, {
        updates: refs.map((ref) => ({ ref, old: null, new: tip })),
        pusher: { name: "a", email: "" },
      });
    }
  }
}

const branches = (count: number) => Array.from({ length: count }, (_, n) => `refs/heads/b${n}`);

interface Work {
  name: string;
  count: number;
  /** How many times the bytes ten times the count may take. */
  most: number;
  measure(site: Site, count: number): Promise<Traffic>;
}

const WORK: Work[] = [
  {
    name: "planning one push of N branches",
    count: 100,
    most: 12,
    async measure(site, count) {
      await site.seed(1);
      await site.createRefs([branches(count)]);
      return site.traffic("trunks", "runner", "--once", "--repo", "app", "--concurrency", "0");
    },
  },
  {
    name: "audit of a quiet ref after N pushes",
    count: 130,
    most: 10,
    async measure(site, count) {
      await site.seed(1);
      await site.createRefs(branches(count).map((ref) => [ref]));
      return site.traffic("trunks", "audit", "--ref", "main", "--limit", "1");
    },
  },
  {
    name: "first page of the log of N commits",
    count: 10_000,
    most: 2,
    async measure(site, count) {
      await site.seed(count);
      const script = `import { Trunk } from ${JSON.stringify(join(packageRoot(), "dist", "sdk.js"))};
        const trunk = await Trunk.open({ backend: ${JSON.stringify(site.url)}, name: "app" });
        if ((await trunk.log()).total_count !== ${count}) throw new Error("the count is wrong");
        await trunk.close();`;
      return site.traffic(process.execPath, "--input-type=module", "--eval", script);
    },
  },
  {
    name: "clone of N refs",
    count: 10_000,
    most: 12,
    async measure(site, count) {
      await site.seed(1);
      await site.createRefs([branches(count)]);
      return site.traffic("git", "clone", "--bare", REMOTE, "../copy");
    },
  },
  {
    name: "clone of N large files",
    count: 1000,
    most: 12,
    async measure(site, count) {
      await pushManyLargeFiles(site.url, count, site.folder);
      return site.traffic("git", "clone", "--bare", REMOTE, "../copy");
    },
  },
  {
    name: "watching 8 MB that grow for N seconds (keys and bytes stored)",
    count: 20,
    most: 10,
    async measure(site, count) {
      const log = join(site.folder, "work", "big.log");
      await site.seed(1);
      await site.run("trunks", ["mount", "--watch"]);
      try {
        writeFileSync(log, randomBytes(8e6));
        for (const end = Date.now() + count * 1000; Date.now() < end; await setTimeout(200)) {
          appendFileSync(log, randomBytes(200));
        }
      } finally {
        await site.run("trunks", ["unmount"]);
      }
      const segments = join(site.folder, "store", "trunks", "app.trunk", "segments");
      const sizes = readdirSync(segments).map((name) => statSync(join(segments, name)).size);
      return { requests: sizes.length, bytes: sizes.reduce((sum, bytes) => sum + bytes, 0) };
    },
  },
];

export const growth: Benchmark = async ({ folder, scale }) => {
  const table = [["work", "N", "requests", "bytes"]];
  const targets = [];
  for (const [index, { name, count, most, measure }] of WORK.entries()) {
    const bytes: number[] = [];
    for (const times of [1, 10]) {
      const scaled = Math.ceil(count * scale) * times;
      const traffic = await measure(new Site(join(folder, `${index}-${times}`)), scaled);
      table.push([name, `${scaled}`, `${traffic.requests}`, size(traffic.bytes)]);
      bytes.push(traffic.bytes);
    }
    const ratio = bytes[1] / bytes[0];
    targets.push({ what: name, target: `≤ ${most}×`, measured: `${ratio.toFixed(1)}×`, met: ratio <= most });
  }
  return { title: "Ten times the work", table, targets };
};
