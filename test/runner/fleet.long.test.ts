import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { Ci } from "../../lib/ci/ci.ts";
import { listRuns } from "../../lib/ci/list.ts";
import { streamLogs } from "../../lib/ci/logs/read.ts";
import { getRun } from "../../lib/ci/show.ts";
import { mapConcurrently } from "../../lib/concurrently.ts";
import { profileFromUrl } from "../../lib/config/profiles.ts";
import { openStore } from "../../lib/store/open.ts";
import { mirrorsLeftBehind } from "../../lib/trunk/mirrors/access.ts";
import { Storage } from "../../lib/trunk/storage.ts";
import { TrunkRepo } from "../../lib/trunk/trunk.ts";
import { backends } from "../support/backends.ts";
import { dice } from "../support/history.ts";
import { machine, type Shell, scratch, until } from "../support/machine.ts";

const SEED = Number(process.env.SEED ?? 1);
const [RUNNERS, PUSHES, LEASE_SECONDS] = [4, 200, 4];
const REPOS = ["app", "team/web"];

/** Each execution waits for the gate, and leaves a mark of its own, in its log and in its job's outputs. */
const JOB = `
    runs-on: ubuntu-latest
    outputs: { mark: "\${{ steps.work.outputs.mark }}" }
    steps:
      - id: work
        run: until [ -e "$GATE" ]; do sleep 0.2; done; mark=$RANDOM-$RANDOM-$$; echo "mark=$mark" | tee -a "$GITHUB_OUTPUT"; sleep 0.2`;
const WORKFLOW = `on: push\njobs:\n  build:${JOB}\n  test:\n    needs: build${JOB}\n`;

/** A machine whose runner is started again whenever it is killed. */
class Host {
  process: ReturnType<Shell["start"]>;
  isFrozen = false;

  constructor(readonly shell: Shell) {
    this.process = this.#start();
  }

  async kill() {
    this.process.child.kill("SIGKILL");
    // Until it is gone, the next would take its workspaces for those of a live runner.
    const { status, stderr } = await this.process.ended;
    expect(status, stderr).toBeNull();
    this.process = this.#start();
  }

  async freeze(milliseconds: number) {
    this.isFrozen = this.process.child.kill("SIGSTOP");
    await setTimeout(milliseconds);
    this.process.child.kill("SIGCONT");
    this.isFrozen = false;
  }

  #start() {
    const terms = ["--lease", String(LEASE_SECONDS), "--retries", "100", "--concurrency", "2", "--pass-env", "GATE"];
    return this.shell.start("trunks", ["runner", ...terms, "--work-dir", this.shell.path("work")]);
  }
}

async function pushAll(user: Shell, name: string) {
  const repo = await user.init(name, `trunks://primary/${name}`);
  const shas: string[] = [];
  for (let count = 0; count < PUSHES / REPOS.length; count++) {
    shas.push(await repo.commit({ ".trunks/workflows/ci.yml": WORKFLOW }, `${name} ${count}`));
    await repo.git("push", "origin", `HEAD:refs/heads/branch-${count % 5}`);
  }
  return shas;
}

/** The first to be killed holds a job at the gate, so that one is lost however fast the machine is. */
async function disturb(hosts: Host[], gate: string, signal: AbortSignal) {
  await (await until(() => hosts.find(({ process }) => process.output.stderr.includes("job build started")))).kill();
  writeFileSync(gate, "");
  const { below, pick } = dice(SEED);
  const freezes: Promise<void>[] = [];
  while (await setTimeout(1000 + below(3000), true, { signal }).catch(() => false)) {
    const [host, kills, pause] = [pick(hosts), below(2) === 0, below(2500 * LEASE_SECONDS)];
    if (host.isFrozen) continue;
    if (kills) await host.kill();
    else freezes.push(host.freeze(pause));
  }
  await Promise.all(freezes);
}

/** Gives how many claims were lost. */
async function check(ci: Ci, shas: string[]) {
  const { data: runs } = await listRuns(ci, { limit: PUSHES });
  expect(runs.map(({ sha }) => sha).reverse()).toEqual(shas);

  const holders = new Map<string, string>();
  const results = new Map<string, string>();
  let lost = 0;
  for await (const { transactions } of ci.journal.entries(0)) {
    for (const transaction of transactions) {
      if (transaction.type === "lose") lost++;
      if (transaction.type === "claim") holders.set(`${transaction.run} ${transaction.job}`, transaction.claim.id);
      if (transaction.type !== "finish") continue;
      const job = `${transaction.run} ${transaction.job}`;
      expect([results.get(job), transaction.claim]).toEqual([undefined, holders.get(job)]);
      results.set(job, transaction.outputs.mark);
    }
  }
  expect(results.size).toBe(2 * shas.length);

  await mapConcurrently(runs, 4, async ({ id }) => {
    const { conclusion, jobs } = await getRun(ci, id);
    const logs = new Map<string, string>();
    for await (const { job, jobAttempt, lines } of streamLogs(ci, id)) {
      const key = `${job} ${jobAttempt}`;
      logs.set(key, [logs.get(key), ...lines.map(({ text }) => text)].join("\n"));
    }
    expect(conclusion, [...logs.values()].join("\n")).toBe("success");
    for (const job of jobs) {
      expect(logs.get(`${job.id} ${job.attempt}`)).toContain(`mark=${results.get(`${id} ${job.id}`)}`);
    }
  });
  return lost;
}

test.for(["local", "s3", "postgres"] as const)(
  "on %s, with runners killed and stopped, every push has one run and every job one result",
  async (backend) => {
    const server = await backends[backend]();
    const url = server.url();
    const root = await openStore(url, { env: server.env });
    const storage = new Storage({ profile: profileFromUrl(url), root, mirrors: mirrorsLeftBehind, cached: false });
    onTestFinished(() => storage.close().then(() => server.stop()));
    const gate = join(scratch(), "gate");
    const newMachine = () => machine({ ...server.env, TRUNKS_STORAGE_PRIMARY_URL: url, GATE: gate });
    await newMachine().trunks("storage", "ping");
    const hosts = Array.from({ length: RUNNERS }, () => new Host(newMachine()));

    const calm = new AbortController();
    const pushing = Promise.all(REPOS.map((name) => pushAll(newMachine(), name))).finally(() => calm.abort());
    const [pushed] = await Promise.all([pushing, disturb(hosts, gate, calm.signal)]);

    let lost = 0;
    for (const [index, name] of REPOS.entries()) {
      const trunk = new TrunkRepo(storage, name);
      await trunk.require();
      const ci = new Ci(trunk);
      const isDone = ({ consumed, runs }) => consumed === pushed[index].length && runs.length === 0;
      while (!isDone(await ci.refresh())) await setTimeout(1000);
      lost += await check(ci, pushed[index]);
    }
    expect(lost).toBeGreaterThan(0);

    for (const { process, shell } of hosts) {
      await until(() => process.output.stderr.includes("watches"));
      process.child.kill("SIGTERM");
      expect(await process.ended).toMatchObject({ status: 0 });
      expect(readdirSync(shell.cd("work/jobs").cwd)).toEqual([]);
    }
  },
);
