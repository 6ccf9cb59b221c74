import fc from "fast-check";
import { expect, test } from "vitest";
import { shortName } from "../../../lib/git/ref-name.ts";
import type { CommitNode } from "../../../lib/objects/commit-graph.ts";
import { memoryStore } from "../../../lib/store/memory.ts";
import { listRefChanges } from "../../../lib/trunk/audit.ts";
import { pushAndIndex } from "../../../lib/trunk/indexes/audit-index.ts";
import { countCommits } from "../../../lib/trunk/indexes/commit-counts.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import { realWorld } from "../../../lib/world.ts";
import { pushFiles } from "../../runner/schedule/commit.ts";
import { storageOn } from "../../runner/schedule/fleet.ts";
import { dice } from "../../support/history.ts";
import { recordReads } from "../../support/reads.ts";

/** A repo in memory, in which `toggle` creates refs or deletes them again. */
async function busyRepo() {
  const root = memoryStore();
  const open = () => new TrunkRepo(storageOn(root, realWorld), "app");
  const trunk = open();
  const sha = await pushFiles(trunk, { a: "1" });
  const toggle = (...refs: string[]) => {
    const updates = refs.map((ref) =>
      trunk.state.refs.has(ref) ? { ref, old: sha, new: null } : { ref, old: null, new: sha },
    );
    return pushAndIndex(trunk, { updates, pusher: { name: "Dev", email: "" } });
  };
  const fillTo = async (entry: number, ref = "refs/heads/busy") => {
    while (trunk.journal.head.number < entry) await toggle(ref);
  };
  const reads = recordReads(root);
  const audit = async (options: Parameters<typeof listRefChanges>[1]) => {
    const reader = open();
    await reader.require();
    reads.length = 0;
    return { ...(await listRefChanges(reader, options)), reads: reads.length };
  };
  return { trunk, toggle, fillTo, audit };
}

test("the audit of a quiet ref costs the same in a longer journal, and any index gives the same answer", async () => {
  const { trunk, fillTo, audit } = await busyRepo();
  await fillTo(130);
  const { reads, ...page } = await audit({ ref: "main", limit: 1 });
  expect(page).toMatchObject({ total_count: 1, data: [{ entry: 1 }] });
  expect(reads).toBeLessThan(10);
  await fillTo(386);
  expect(await audit({ ref: "main", limit: 1 })).toEqual({ ...page, reads });

  await trunk.store.write("indexes/audit", Buffer.from("damaged"));
  expect(await audit({ ref: "main", limit: 1 })).toMatchObject(page);
  expect((await audit({ ref: "main", limit: 1 })).reads).toBeLessThanOrEqual(reads);
});

test("an index of another history, as a restore leaves it, is not believed", async () => {
  const [before, after] = [await busyRepo(), await busyRepo()];
  await before.fillTo(128, "refs/heads/lost");
  await after.fillTo(129);
  expect((await before.audit({ ref: "lost" })).reads).toBeLessThan(30);
  await after.trunk.store.write("indexes/audit", (await before.trunk.store.read("indexes/audit")) ?? Buffer.alloc(0));
  expect(await after.audit({ ref: "lost" })).toMatchObject({ total_count: 0, data: [] });
});

test("every page of a ref's audit is that part of the whole audit", async () => {
  const { toggle, audit } = await busyRepo();
  const { below } = dice(1);
  const odds = { "refs/heads/x": 2, "refs/tags/x": 9, "refs/heads/y": 3, "refs/trunks/saved/x": 2 };
  for (let pushes = 0; pushes < 170; pushes++) {
    await toggle(...Object.entries(odds).flatMap(([ref, odd]) => (below(odd) === 0 ? ref : [])));
  }
  const { data: all } = await audit({ limit: 1000 });
  for (const name of ["x", "refs/tags/x", "y", "refs/trunks/saved/x"]) {
    const own = all.filter(({ ref }) => ref === name || shortName(ref) === name);
    for (const [offset, limit] of [
      [0, 0],
      [0, 1],
      [5, 20],
      [35, 30],
      [0, 500],
      [500, 1],
    ]) {
      const expected = { data: own.slice(offset, offset + limit), total_count: own.length };
      expect(await audit({ ref: name, offset, limit })).toMatchObject(expected);
    }
  }
});

/** A history with merges, dates in any order, and perhaps several roots. A parent has a lower number than its child. */
function randomHistory(seed: number, length: number) {
  const { below } = dice(seed);
  const idOf = (n: number) => n.toString(16).padStart(40, "0");
  const skew = [1, 5, 1000][below(3)];
  const nodes = Array.from({ length }, (_, n): CommitNode => {
    const parents =
      n === 0 || below(1500) === 0 ? [] : [n - 1, ...(below(8) === 0 ? [n - 1 - below(Math.min(n, 12))] : [])];
    if (n > 3 && parents.length === 1 && below(10) === 0) parents[0] = n - 2;
    return { id: idOf(n), tree: "", parents: parents.map(idOf), time: n + below(skew) };
  });
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const source = {
    loaded: 0,
    async load(ids: readonly string[]) {
      source.loaded += ids.length;
      return ids.map((id) => byId.get(id) as CommitNode);
    },
  };
  const truth = (n: number) => {
    const reached = new Set([idOf(n)]);
    for (const id of reached) for (const parent of byId.get(id)?.parents ?? []) reached.add(parent);
    return reached.size;
  };
  return { source, idOf, truth };
}

test("stored counts never change how many commits a history has", () =>
  fc.assert(
    fc.asyncProperty(fc.nat(), fc.array(fc.integer({ min: 200, max: 899 }), { minLength: 4 }), async (seed, heads) => {
      const { source, idOf, truth } = randomHistory(seed, 900);
      const store = memoryStore();
      for (const head of heads) expect(await countCommits(store, source, idOf(head))).toBe(truth(head));
    }),
    { numRuns: 25 },
  ));

test("a count stops at a stored one, and stores none of a private commit", async () => {
  const { source, idOf, truth } = randomHistory(2, 900);
  const store = memoryStore();
  await countCommits(store, source, idOf(880), () => true);
  expect(await store.read("indexes/commits")).toBeUndefined();
  await countCommits(store, source, idOf(880));
  expect(source.loaded).toBeGreaterThan(1000);
  source.loaded = 0;
  expect(await countCommits(store, source, idOf(899))).toBe(truth(899));
  expect(source.loaded).toBeLessThan(100);
});
