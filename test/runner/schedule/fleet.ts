import { setImmediate } from "node:timers/promises";
import { Ci } from "../../../lib/ci/ci.ts";
import { listRuns } from "../../../lib/ci/list.ts";
import { streamLogs } from "../../../lib/ci/logs/read.ts";
import { getRun } from "../../../lib/ci/show.ts";
import { profileFromUrl } from "../../../lib/config/profiles.ts";
import { TrunksError } from "../../../lib/errors.ts";
import { memoryStore } from "../../../lib/store/memory.ts";
import { listKeys } from "../../../lib/store/operations.ts";
import type { Store } from "../../../lib/store/store.ts";
import { mirrorsLeftBehind, mirrorsRelayedByRunner } from "../../../lib/trunk/mirrors/access.ts";
import { Storage } from "../../../lib/trunk/storage.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import type { World } from "../../../lib/world.ts";
import { commitsOf } from "../../../runner/schedule/commits.ts";
import type { Assignment, RunnerEvent, SchedulerOptions } from "../../../runner/schedule/contract.ts";
import { Scheduler } from "../../../runner/schedule/scheduler.ts";
import { evaluateString } from "../../../runner/workflow/evaluate.ts";
import { resolveJob } from "../../../runner/workflow/resolve.ts";
import { Timeline } from "../../simulation/timeline.ts";
import { type CommitOptions, pushFiles } from "./commit.ts";

export const CI = ".trunks/workflows/ci.yml";
export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];

/** A job in flow style. Its script takes `sleep SECONDS` and `fail`. */
export const job = (script = "sleep 1", more = "") => `{runs-on: linux, steps: [run: "${script}"], ${more}}`;

export function workflow(jobs: Record<string, string>, top = "on: push") {
  const lines = Object.entries(jobs).map(([id, text]) => `  ${id}: ${text}\n`);
  return `name: CI\n${top}\njobs:\n${lines.join("")}`;
}

export interface Execution {
  repo: string;
  run: string;
  job: string;
  runner: string;
  start: number;
  end?: number;
}

/** Real schedulers on one storage in memory, in virtual time. Jobs only pretend to run. */
export class Fleet {
  readonly timeline = new Timeline(1);
  readonly root = memoryStore(() => this.world().now());
  readonly storage: Storage;
  readonly executions: Execution[] = [];
  readonly runners: Runner[] = [];
  #jump = 0;

  constructor() {
    this.storage = storageOn(this.root, this.world());
  }

  world(isDead = () => false, skew = 0): World {
    const world = this.timeline.world(skew, isDead);
    return { ...world, now: () => world.now() + this.#jump };
  }

  /** Moves every wall clock, and no monotonic one. */
  jump(milliseconds: number) {
    this.#jump += milliseconds;
  }

  pass(milliseconds: number) {
    return this.timeline.sleep(milliseconds);
  }

  async until(look: () => unknown, limit = 10 * MINUTE) {
    for (const deadline = this.timeline.now + limit; !(await look()); await this.pass(200)) {
      if (this.timeline.now > deadline) throw new Error(`never came true: ${look}`);
    }
  }

  async push(
    files: string | Record<string, string>,
    { repo = "app", ...options }: CommitOptions & { repo?: string } = {},
  ) {
    // A relayed push merges no segments. That would write to disk, which virtual time does not wait for.
    const trunk = new TrunkRepo(storageOn(this.root, this.storage.world, mirrorsRelayedByRunner), repo);
    const sha = await pushFiles(trunk, typeof files === "string" ? { [CI]: files } : files, options);
    await this.storage.hint(repo);
    return sha;
  }

  start(options: Partial<SchedulerOptions> & { skew?: number } = {}) {
    this.runners.push(new Runner(this, { name: `r${this.runners.length + 1}`, ...options }));
    return this.runners[this.runners.length - 1];
  }

  /** Runs a runner until it has nothing left to do. */
  async once(options: Partial<SchedulerOptions> = {}) {
    const runner = this.start({ ...options, once: true });
    await runner.ended;
    return runner;
  }

  async ci(repo = "app") {
    const trunk = new TrunkRepo(this.storage, repo);
    await trunk.require();
    return new Ci(trunk);
  }

  async run(id = "1", repo = "app") {
    return getRun(await this.ci(repo), id);
  }

  /** The conclusion or else the status of each run, oldest first. */
  async states(repo = "app") {
    const { data } = await listRuns(await this.ci(repo), { limit: 1000 });
    return data.map(({ status, conclusion }) => conclusion ?? status).reverse();
  }

  async jobs(id = "1") {
    return Object.fromEntries((await this.run(id)).jobs.map((job) => [job.id, job.conclusion ?? job.status]));
  }

  async completed(count = 1) {
    const ci = await this.ci();
    await this.until(async () => (await listRuns(ci, { status: "completed" })).total_count >= count);
  }

  async log(id = "1", options = {}) {
    const texts: string[] = [];
    for await (const { lines } of streamLogs(await this.ci(), id, options)) {
      texts.push(...lines.map(({ text }) => text));
    }
    return texts;
  }

  async keys(prefix: string) {
    const keys: string[] = [];
    for await (const { key } of listKeys(this.storage.reposStore, prefix)) keys.push(key);
    return keys;
  }

  /** The most executions that were under way at one time. */
  peak(among = this.executions) {
    const at = (time: number) => among.filter(({ start, end = Infinity }) => start <= time && time < end).length;
    return Math.max(...among.map(({ start }) => at(start)));
  }
}

export class Runner {
  readonly events: RunnerEvent[] = [];
  readonly drain = new AbortController();
  readonly cancel = new AbortController();
  readonly scheduler: Scheduler;
  readonly ended: Promise<void>;
  readonly requests: string[] = [];
  isDead = false;
  isCutOff = false;
  /** Picks the requests that take effect and are reported as failed. */
  losesReply = (_request: string) => false;
  #thawed: Promise<void> | undefined;
  readonly #fleet: Fleet;

  constructor(fleet: Fleet, { skew, ...options }: Partial<SchedulerOptions> & { name: string; skew?: number }) {
    this.#fleet = fleet;
    const own = fleet.world(() => this.isDead, skew);
    const world: World = { ...own, sleep: (delay, signal) => own.sleep(delay, signal).then(() => this.#thawed) };
    this.scheduler = new Scheduler({
      storage: storageOn(this.#reach(fleet.root, world), world),
      execute: (assignment) => this.#execute(assignment, options.name, world),
      commits: commitsOf,
      labels: ["linux"],
      concurrency: 1,
      lease: 20 * SECOND,
      retries: 2,
      vars: {},
      drain: this.drain.signal,
      cancel: this.cancel.signal,
      onEvent: (event) => this.events.push(event),
      ...options,
    });
    this.ended = this.scheduler.run();
  }

  get warnings() {
    return this.events.flatMap((event) => (event.type === "warning" ? [event.message] : []));
  }

  freeze(milliseconds: number) {
    this.#thawed = this.#fleet.pass(milliseconds);
    return this.#thawed;
  }

  #reach(store: Store, world: World): Store {
    const request = async <Result>(name: string, effect: () => Promise<Result>) => {
      this.requests.push(name);
      await world.sleep(5 + 10 * world.random());
      const result = this.isCutOff ? undefined : await effect();
      if (this.isCutOff || this.losesReply(name)) throw new TrunksError("unavailable", "the storage is out");
      return result as Result;
    };
    return {
      url: store.url,
      read: (key, options) => request(`read ${key}`, () => store.read(key, options)),
      list: (prefix, options) => request(`list ${prefix}`, () => store.list(prefix, options)),
      write: (key, body) => request(`write ${key}`, () => store.write(key, body)),
      create: (key, body) => request(`create ${key}`, () => store.create(key, body)),
      delete: (key) => request(`delete ${key}`, () => store.delete(key)),
      close: async () => {},
    };
  }

  async #execute({ repo, workflow, run, jobs, key, reporter, signal, halt }: Assignment, runner: string, world: World) {
    const { steps, contexts } = resolveJob(workflow, run, jobs, key, {});
    const script = (steps[0].kind === "run" && evaluateString(steps[0].run, { contexts })) || "";
    const execution: Execution = { repo, run: run.id, job: key, runner, start: world.elapsed() };
    this.#fleet.executions.push(execution);
    const step = { number: 1, name: script, started_at: "", completed_at: null, conclusion: null };
    reporter.step({ ...step, status: "in_progress" });
    await reporter.log(1, [`${script} on ${runner}`]);
    const stopped = AbortSignal.any([signal, halt]);
    await world.sleep(Number(/sleep (\S+)/.exec(script)?.[1] ?? 0) * SECOND, stopped);
    execution.end = world.elapsed();
    const conclusion = stopped.aborted ? "cancelled" : script.includes("fail") ? "failure" : "success";
    reporter.step({ ...step, status: "completed", conclusion });
    return { conclusion, outputs: { attempt: String(run.attempt) } } as const;
  }
}

export function storageOn(root: Store, world: World, mirrors = mirrorsLeftBehind) {
  const profile = { ...profileFromUrl("memory://"), probed: true };
  return new Storage({ profile, root, mirrors, world, cached: false });
}

/** Makes a test of a story about a fleet. */
export function inFleet(story: (fleet: Fleet) => Promise<void>) {
  return async () => {
    const fleet = new Fleet();
    let isOver = false;
    const told = story(fleet).finally(() => {
      isOver = true;
      for (const runner of fleet.runners) runner.isDead = true;
    });
    told.catch(() => {});
    await fleet.timeline.play();
    await setImmediate();
    if (!isOver) throw new Error("the story waits for something that will never happen");
    await told;
  };
}
