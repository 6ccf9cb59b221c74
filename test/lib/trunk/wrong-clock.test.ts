import { expect, test } from "vitest";
import { artifactRecords, listArtifacts, saveArtifact } from "../../../lib/ci/blobs/artifacts.ts";
import { storePart } from "../../../lib/ci/blobs/blobs.ts";
import { cacheRecords, saveCache } from "../../../lib/ci/blobs/caches.ts";
import { Ci } from "../../../lib/ci/ci.ts";
import { prune } from "../../../lib/ci/prune.ts";
import { memoryStore } from "../../../lib/store/memory.ts";
import { push } from "../../../lib/trunk/push.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import { collectGarbage, type Repacker } from "../../../lib/trunk/upkeep/collect.ts";
import { realWorld } from "../../../lib/world.ts";
import { DAY, HOUR, storageOn } from "../../runner/schedule/fleet.ts";
import { History } from "../../simulation/history.ts";
import { addRuns } from "../ci/history.ts";

/** A store whose clock moves only when told to, and machines whose clocks are off from it. */
function site() {
  const clock = { now: Date.UTC(2030, 0, 1) };
  const root = memoryStore(() => clock.now);
  const history = new History();
  const open = async (skew: number) => {
    const trunk = new TrunkRepo(storageOn(root, { ...realWorld, now: () => clock.now + skew }), "app");
    await trunk.refresh();
    return trunk;
  };
  const move = async (skew: number, ref: string, id: string | null) => {
    const trunk = await open(skew);
    const updates = [{ ref: `refs/heads/${ref}`, old: trunk.state.refs.get(`refs/heads/${ref}`)?.id ?? null, new: id }];
    const pusher = { name: "T", email: "" };
    await push(trunk, { updates, pusher, objectFormat: "sha1", uploadObjects: history.supply(trunk) });
  };
  return { clock, history, open, move };
}

const SKEWS = [
  ["ahead on the cleaning machine", 0, 400 * DAY],
  ["behind on the writing machine", -400 * DAY, 0],
  ["ahead on the writing machine", 400 * DAY, 0],
] as const;

test.each(SKEWS)("history and dropped segments are kept for their time with a clock %s", async (_, writer, cleaner) => {
  const { clock, history, open, move } = site();
  await move(writer, "main", history.commit(undefined, ""));
  const topic = history.commit(undefined, "");
  await move(writer, "topic", topic);
  await move(writer, "topic", null);
  const repack: Repacker = (source, layers, folder) =>
    history.repack(source, [{ roots: layers.flatMap(({ roots }) => roots), required: true }], folder);
  const clean = async (skew: number) => collectGarbage(await open(skew), { repack });
  const isHeld = async () => (await (await open(0)).reader().has([topic])).has(topic);

  clock.now += 13 * DAY;
  expect(await clean(writer)).toMatchObject({ deleted: 0, waiting: 2 });
  clock.now += HOUR / 2;
  expect(await clean(cleaner)).toMatchObject({ deleted: 0 });
  clock.now += HOUR / 2;
  expect(await clean(cleaner)).toMatchObject({ deleted: 2 });
  expect(await isHeld()).toBe(true);
  clock.now += DAY;
  await clean(cleaner);
  expect(await isHeld()).toBe(false);
});

test.each(SKEWS)("runs, caches and artifacts are kept for their time with a clock %s", async (_, writer, cleaner) => {
  const { clock, history, open, move } = site();
  await move(writer, "main", history.commit(undefined, ""));
  const ci = new Ci(await open(writer));
  await addRuns(ci, 3);
  const created = ci.world.now();
  const blobIn = async ({ store }) => {
    const id = ci.world.id();
    return { id, parts: [await storePart(store, id, 0, Buffer.from("bytes"))] };
  };
  await saveCache(ci.store, { ref: "r", key: "k", version: "v", created, blob: await blobIn(cacheRecords(ci.store)) });
  const blob = await blobIn(artifactRecords(ci.store, "1"));
  const facts = { id: 1, name: "a", run: "1", attempt: 1, job: "j", type: "application/zip" };
  await saveArtifact(ci.store, { ...facts, created, expires: created + 10 * DAY, blob });

  const pruneAfter = async (days: number) => {
    clock.now += days * DAY;
    return prune(new Ci(await open(cleaner)));
  };
  expect(await pruneAfter(6)).toMatchObject({ runs: 0, caches: 0, artifacts: 0 });
  expect(await listArtifacts(ci.store, "1", clock.now)).toHaveLength(1);
  expect(await pruneAfter(2)).toMatchObject({ runs: 0, caches: 1, artifacts: 0 });
  expect(await pruneAfter(81)).toMatchObject({ runs: 0, artifacts: 1 });
  expect(await pruneAfter(2)).toMatchObject({ runs: 3 });
});
