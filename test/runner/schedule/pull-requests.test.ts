import { expect, test } from "vitest";
import { commitResult } from "../../../lib/ci/commit-result.ts";
import { listRuns } from "../../../lib/ci/list.ts";
import { ciMachine } from "../../../lib/ci/machine.ts";
import { listTriggers } from "../../../lib/ci/triggers.ts";
import { closePull, createPull, editPull } from "../../../lib/pulls/changes.ts";
import { PullTracker } from "../../../lib/pulls/tracker.ts";
import { deleteAll } from "../../../lib/store/operations.ts";
import { CI, type Fleet, inFleet, job, MINUTE, workflow } from "./fleet.ts";

const TOPIC = { ref: "refs/heads/topic" };
const on = (events: string) => workflow({ a: job() }, `on: ${events}`);

/** `workflow event`, oldest first. */
async function runsOf(fleet: Fleet) {
  const { data } = await listRuns(await fleet.ci(), { limit: 100 });
  return data.map(({ workflow_path, event }) => `${workflow_path.replace(/.*\/|\.yml/g, "")} ${event}`).reverse();
}

test(
  "types, branches and paths decide which workflows a pull request starts, and the trigger says why others do not",
  inFleet(async (fleet) => {
    const files = Object.fromEntries(
      Object.entries({
        any: "pull_request",
        code: "{pull_request: {paths: ['src/**']}}",
        docs: "{pull_request: {paths-ignore: ['src/**']}}",
        release: "{pull_request: {branches: [release]}}",
        title: "{pull_request_target: {types: [edited, closed]}}",
      }).map(([name, events]) => [`.trunks/workflows/${name}.yml`, on(events)]),
    );
    await fleet.push(files);
    await fleet.push({ ...files, "src/a": "1" }, TOPIC);
    // The filter looks at the whole pull request, so this push of documentation alone starts `code` again.
    await fleet.push({ ...files, "src/a": "1", README: "1" }, TOPIC);
    await fleet.push({ ...files, "src/a": "2" }, { ...TOPIC, message: "Later [skip ci]" });
    await fleet.once();
    const started = ["any", "code", "any", "code", "docs"].map((name) => `${name} pull_request`);
    expect(await runsOf(fleet)).toEqual(started);
    const ci = await fleet.ci();
    const opening = (await listTriggers(ci)).data[2];
    expect(opening.runs).toEqual(["1", "2"]);
    expect(opening.ignored.map(({ reason }) => reason)).toContain("the base main is left out by branches: [release]");

    const cause = { actor: "Dev", time: ci.world.now() };
    await new PullTracker(ci).change(({ pulls }) => editPull(pulls[0], { title: "Better" }, cause));
    await new PullTracker(ci).change(({ pulls }) => closePull(pulls[0], cause));
    await fleet.once();
    expect(await runsOf(fleet)).toEqual([...started, "title pull_request_target", "title pull_request_target"]);
    expect([...(await ci.trunk.require()).refs.keys()]).toEqual(["refs/heads/main", "refs/heads/topic"]);
  }),
);

test.each(["trunks/app.ci/pulls/", "trunks/app.trunk/", "trunks/app.ci/runs/"])(
  "a runner that dies just after its first write under %s leaves neither a second run nor none",
  (prefix) =>
    inFleet(async (fleet) => {
      await fleet.push(on("pull_request"));
      await fleet.push({ [CI]: on("pull_request"), a: "1" }, TOPIC);
      const doomed = fleet.start();
      doomed.losesReply = (request) => {
        doomed.isDead ||= request.startsWith(`create ${prefix}`);
        return doomed.isDead;
      };
      await fleet.until(() => doomed.isDead);
      for (const _ of [1, 2, 3]) fleet.start();
      await fleet.completed();
      await fleet.pass(MINUTE);
      expect(await runsOf(fleet)).toEqual(["ci pull_request"]);
      expect(await fleet.states()).toEqual(["success"]);
    })(),
);

test(
  "a pull request that is opened by hand is pending until a runner finds it, even without its hint",
  inFleet(async (fleet) => {
    await fleet.push(on("pull_request"));
    const ci = await fleet.ci();
    await new PullTracker(ci).setMode("manual");
    const sha = await fleet.push({ [CI]: on("pull_request"), a: "1" }, TOPIC);
    await fleet.once();
    await ci.trunk.require();
    expect((await commitResult(ci, sha)).state).toBe("none");

    const runner = fleet.start();
    await fleet.pass(3 * MINUTE);
    const frozen = runner.freeze(5000);
    await fleet.pass(2000);
    const cause = { actor: "Dev", time: ci.world.now() };
    await new PullTracker(ci).change((state) => createPull(ci.trunk, state, { head: "topic", base: "main" }, cause));
    await deleteAll(fleet.storage.reposStore, ".hints/");
    expect((await commitResult(ci, sha)).state).toBe("pending");
    await frozen;
    await fleet.completed();
    expect((await commitResult(ci, sha)).state).toBe("success");
  }),
);

test(
  "the first release can read a snapshot of the runs until a pull request has started one",
  inFleet(async (fleet) => {
    const saved = async () => Object.keys(ciMachine.save(await (await fleet.ci()).refresh()) as object);
    await fleet.push(on("push"));
    await fleet.push({ [CI]: on("push"), a: "1" }, TOPIC);
    await fleet.once();
    expect(await saved()).toContain("cursor");
    await fleet.push(on("pull_request"), TOPIC);
    await fleet.once();
    expect(await saved()).toEqual(["state"]);
    const state = await (await fleet.ci()).refresh();
    expect(ciMachine.load(JSON.parse(JSON.stringify(ciMachine.save(state))))).toEqual(state);
  }),
);
