import { expect, test } from "vitest";
import { setRetention } from "../../../lib/ci/prune.ts";
import { listRunners } from "../../../lib/ci/runners.ts";
import { deleteAll, writeText } from "../../../lib/store/operations.ts";
import { deleteTrunk } from "../../../lib/trunk/deletion.ts";
import { configureTrunk } from "../../../lib/trunk/lifecycle.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import { pushFiles } from "./commit.ts";
import { CI, DAY, HOUR, inFleet, job, MINUTE, SECOND, storageOn, workflow } from "./fleet.ts";

const taking = (seconds: number) => workflow({ a: job(`sleep ${seconds}`) });

test(
  "a killed runner's job runs again after its lease and no sooner, whatever the clocks say",
  inFleet(async (fleet) => {
    await fleet.push(taking(100));
    const first = fleet.start({ skew: -3 * HOUR });
    await fleet.pass(2 * SECOND);
    fleet.start({ skew: 3 * HOUR, lease: SECOND });
    await fleet.pass(60 * SECOND);
    expect(fleet.executions).toHaveLength(1);
    first.isDead = true;
    const killedAt = fleet.timeline.now;
    await fleet.completed();
    expect(fleet.executions[1].start - killedAt).toBeGreaterThan(16 * SECOND);
    expect(fleet.executions[1].start - killedAt).toBeLessThan(30 * SECOND);
    expect((await fleet.run()).jobs).toMatchObject([{ conclusion: "success", attempt: 2, runner: "r2" }]);
    expect(await fleet.log()).toEqual(["sleep 100 on r1", "sleep 100 on r2"]);
  }),
);

test.for([0, 1])("with %i retries a job is given up after one attempt more", (retries) =>
  inFleet(async (fleet) => {
    await fleet.push(taking(100));
    for (let attempt = 1; attempt <= retries + 1; attempt++) {
      const runner = fleet.start({ retries });
      await fleet.until(() => fleet.executions.length === attempt);
      runner.isDead = true;
    }
    await fleet.once();
    expect(fleet.executions).toHaveLength(retries + 1);
    expect((await fleet.run()).jobs).toMatchObject([
      { conclusion: "failure", message: expect.stringContaining("was lost") },
    ]);
  })(),
);

test(
  "once does not wait for the job of a runner that is alive",
  inFleet(async (fleet) => {
    await fleet.push(taking(100));
    fleet.start();
    await fleet.pass(2 * SECOND);
    await fleet.once();
    expect(await fleet.states()).toEqual(["in_progress"]);
  }),
);

test.for(["with", "without"])("a runner that was frozen cannot report, %s another to take over", (other) =>
  inFleet(async (fleet) => {
    await fleet.push(taking(10));
    const frozen = fleet.start();
    await fleet.pass(3 * SECOND);
    if (other === "with") fleet.start();
    await frozen.freeze(30 * SECOND);
    await fleet.completed();
    const results = fleet.runners.flatMap(({ events }) => events.filter(({ type }) => type === "job_completed"));
    expect(results).toHaveLength(1);
    expect((await fleet.run()).jobs).toMatchObject([
      { attempt: 2, conclusion: "success", runner: other === "with" ? "r2" : "r1" },
    ]);
  })(),
);

test(
  "a runner that is cut off stops its job before another starts it",
  inFleet(async (fleet) => {
    await fleet.push(taking(60));
    const first = fleet.start();
    await fleet.pass(3 * SECOND);
    fleet.start();
    first.isCutOff = true;
    await fleet.until(() => fleet.executions.length === 2);
    first.isCutOff = false;
    await fleet.completed();
    expect(fleet.peak()).toBe(1);
    expect((await fleet.run()).jobs).toMatchObject([{ attempt: 2, conclusion: "success", runner: "r2" }]);
  }),
);

test(
  "an outage pauses work and loses none: a result, its log and a push all wait",
  inFleet(async (fleet) => {
    await fleet.push(workflow({ a: job("sleep 3"), b: job("", "needs: a") }));
    const runners = [fleet.start(), fleet.start()];
    await fleet.until(() => fleet.executions.length === 1);
    for (const runner of runners) runner.isCutOff = true;
    await fleet.push(taking(1));
    await fleet.pass(2 * MINUTE);
    expect(runners[0].scheduler.health).toMatchObject({ turning: true, reachesStorage: false });
    for (const runner of runners) runner.isCutOff = false;
    await fleet.completed(2);
    expect(await fleet.states()).toEqual(["success", "success"]);
    expect(fleet.executions).toHaveLength(3);
    expect(await fleet.log("1", { job: "a" })).toHaveLength(1);
    expect(runners[0].warnings.length).toBeLessThan(6);
  }),
);

test(
  "a runner waits for a storage that is out at its start, unless it is to run once",
  inFleet(async (fleet) => {
    await fleet.push(taking(1));
    const [once, waiting] = [fleet.start({ once: true }), fleet.start()];
    once.isCutOff = waiting.isCutOff = true;
    await expect(once.ended).rejects.toMatchObject({ code: "unavailable" });
    await fleet.pass(MINUTE);
    waiting.isCutOff = false;
    await fleet.completed();
  }),
);

test(
  "a claim or a result whose reply is lost counts once, even with no retries",
  inFleet(async (fleet) => {
    await fleet.push(workflow({ a: job(), b: job("", "needs: a") }));
    const runner = fleet.start({ retries: 0 });
    // The read that would settle the write fails too.
    const failing = new Set(["000", "002"].flatMap((entry) => `create ${entry}`));
    runner.losesReply = (request) => {
      const name = request.replace(/ \S+\.ci\/\S+\/journal\/\d+\//, " ");
      if (name.startsWith("create") && failing.has(name)) failing.add(name.replace("create", "read"));
      return failing.delete(name);
    };
    await fleet.completed();
    expect(failing.size).toBe(0);
    expect(fleet.executions.map(({ job }) => job)).toEqual(["a", "b"]);
    expect((await fleet.run()).jobs).toMatchObject([
      { attempt: 1, conclusion: "success" },
      { attempt: 1, conclusion: "success" },
    ]);
  }),
);

test(
  "draining finishes the job under way and takes no other; cancelling ends it",
  inFleet(async (fleet) => {
    await fleet.push(workflow({ a: job("sleep 60"), b: job("sleep 60"), c: job("", "needs: a") }));
    const first = fleet.start();
    await fleet.pass(2 * SECOND);
    first.drain.abort();
    await fleet.pass(10 * SECOND);
    expect(await listRunners(fleet.storage)).toMatchObject([
      { name: "r1", status: "draining", jobs: [{ run: "1", job: "a" }] },
    ]);
    await first.ended;
    expect(await fleet.jobs()).toEqual({ a: "success", b: "queued", c: "queued" });
    const second = fleet.start();
    await fleet.pass(2 * SECOND);
    second.cancel.abort();
    await second.ended;
    expect(await fleet.jobs()).toEqual({ a: "success", b: "cancelled", c: "queued" });
    expect(await listRunners(fleet.storage)).toEqual([]);
  }),
);

test(
  "a second signal ends a runner that cannot reach the storage",
  inFleet(async (fleet) => {
    await fleet.push(taking(5));
    const runner = fleet.start();
    await fleet.pass(2 * SECOND);
    runner.isCutOff = true;
    runner.drain.abort();
    expect(await Promise.race([runner.ended, fleet.pass(MINUTE).then(() => "waits")])).toBe("waits");
    runner.cancel.abort();
    expect(await Promise.race([runner.ended, fleet.pass(5 * SECOND).then(() => "waits")])).toBeUndefined();
  }),
);

test(
  "a broken repo is told of once, and does not stop the others",
  inFleet(async (fleet) => {
    for (const repo of ["a-journal", "b-objects", "app"]) await fleet.push(taking(1), { repo });
    await writeText(fleet.storage.reposStore, "a-journal.trunk/journal/000000/001", "noise");
    await deleteAll(fleet.storage.reposStore, "b-objects.trunk/segments/");
    const { warnings } = await fleet.once();
    expect(await fleet.states()).toEqual(["success"]);
    expect(warnings).toEqual([expect.stringContaining("does not match its hash")]);
    const daemon = fleet.start();
    await fleet.pass(3 * MINUTE);
    expect(daemon.warnings).toHaveLength(1);
  }),
);

test(
  "a repo that is deleted and created again starts afresh, and its old job is stopped",
  inFleet(async (fleet) => {
    await fleet.push(taking(100));
    const runner = fleet.start();
    await fleet.pass(3 * SECOND);
    await deleteTrunk(new TrunkRepo(fleet.storage, "app"));
    const sha = await fleet.push(taking(1));
    await fleet.completed();
    expect(await fleet.run()).toMatchObject({ sha, conclusion: "success", jobs: [{ attempt: 1 }] });
    expect(fleet.executions[0].end).toBeLessThan(10 * SECOND);
    expect(await fleet.log()).toEqual(["sleep 1 on r1"]);
    expect(runner.warnings).toEqual([]);
  }),
);

test(
  "the sweep finds a push whose hint was lost, and an idle runner stays under two requests a second",
  inFleet(async (fleet) => {
    for (let count = 0; count < 20; count++) await fleet.push({ README: "" }, { repo: `idle-${count}` });
    await fleet.push(taking(1));
    await fleet.once();
    const runner = fleet.start();
    await fleet.pass(2 * MINUTE);
    expect(runner.requests.length / 120).toBeLessThanOrEqual(2);
    await fleet.push(taking(1));
    await deleteAll(fleet.storage.reposStore, ".hints/");
    await fleet.until(() => fleet.executions.length === 2, 20 * MINUTE);
    expect(runner.requests.length / (fleet.timeline.now / SECOND)).toBeLessThanOrEqual(2);
  }),
);

/** Pushes through a store that cannot notify, and in which the entry takes this long to arrive. */
function pushSlowly(fleet, milliseconds: number) {
  const create = (key, body) => fleet.pass(milliseconds).then(() => fleet.root.create(key, body));
  const store = { ...fleet.root, watch: undefined, create };
  return pushFiles(new TrunkRepo(storageOn(store, fleet.storage.world), "app"), {
    [CI]: taking(1),
    README: `${milliseconds}`,
  });
}

test.each([
  ["comes with its hint", 0, false],
  ["comes a little after its hint", 3, false],
  ["comes long after its hint", 30, false],
  ["loses the number that its hint announced", 2, true],
])("a push whose entry %s is picked up at once", (_, seconds, isOvertaken) =>
  inFleet(async (fleet) => {
    await fleet.push(taking(1));
    const runner = fleet.start();
    // Between two rounds of the sweep.
    await fleet.pass(20 * SECOND);
    const overtake = () => configureTrunk(new TrunkRepo(fleet.storage, "app"), { retentionDays: 7 });
    await Promise.all([pushSlowly(fleet, seconds * SECOND), isOvertaken && fleet.pass(100).then(overtake)]);
    await fleet.until(() => fleet.executions.length === 2, 2 * SECOND);
    expect(runner.warnings).toEqual([]);
  })(),
);

test(
  "the hint of an entry that never comes is given up",
  inFleet(async (fleet) => {
    await fleet.push(taking(1));
    await fleet.once();
    await fleet.storage.hint("app", 99);
    fleet.start();
    await fleet.pass(5 * SECOND);
    expect(await fleet.keys(".hints/")).toHaveLength(1);
    await fleet.pass(10 * SECOND);
    expect(await fleet.keys(".hints/")).toEqual([]);
  }),
);

test(
  "runners prune by the repo's retention",
  inFleet(async (fleet) => {
    await fleet.push(taking(1));
    await fleet.once();
    await setRetention(await fleet.ci(), 2);
    fleet.jump(1.5 * DAY);
    await fleet.push(taking(1));
    await fleet.once();
    expect(await fleet.states()).toHaveLength(2);
    fleet.start();
    await fleet.pass(5 * SECOND);
    fleet.jump(1.5 * DAY);
    await fleet.until(async () => (await fleet.keys("app.ci/logs/000000001/")).length === 0);
    await expect(fleet.run("1")).rejects.toThrow("It has been pruned");
    expect(await fleet.log("2")).toHaveLength(1);
  }),
);
