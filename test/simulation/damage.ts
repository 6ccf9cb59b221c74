import assert from "node:assert/strict";
import { hasCode } from "../../lib/errors.ts";
import { collect } from "../../lib/store/body.ts";
import { listKeys } from "../../lib/store/operations.ts";
import { scope } from "../../lib/store/scope.ts";
import { planTrunkRepair } from "../../lib/trunk/repair/repair-trunk.ts";
import { findLostWork } from "../../lib/trunk/rollback/lost-work.ts";
import type { TrunkRepo } from "../../lib/trunk/trunk.ts";
import { type Actor, collector, merger, pusher, type Stage } from "./actors.ts";
import { cast, type Play } from "./play.ts";
import { longLivedTrunk, pushRef } from "./restore.ts";
import { modelSalvager } from "./salvage.ts";

const entryKey = (number: number) => `journal/000000/${String(number).padStart(3, "0")}`;

/**
 * Entries, the snapshot and segments are lost or damaged. Two repairs then race each other and some pushes, and may die
 * at any request. A last one must leave a trunk that is whole, and that has lost nothing but what a plan named.
 */
export async function damageAndRepair(play: Play, before: Stage) {
  const { timeline, witness, history, count } = before;
  // From the damage on, the invariants that the witness checks at every write no longer hold.
  const stage = { ...before, primary: witness.unwatched };
  const [observer, ...writers] = Array.from({ length: 3 }, () => longLivedTrunk(stage));
  const behind = longLivedTrunk(before);
  const pushOnce: Actor = async () =>
    void (await pushRef(before, behind, "refs/heads/early", history.commit(undefined, "")));
  const look =
    (...trunks: TrunkRepo[]): Actor =>
    async () => {
      for (const trunk of trunks) await trunk.refresh();
    };
  await play.calm(cast(before, pusher, pusher, look(behind), pushOnce));
  await play.storm(cast(before, pusher, pusher, pusher, pusher, pusher, merger, collector));
  await play.calm(cast(before, pusher, pusher, look(observer, ...writers)));
  const [{ state: truth }, last] = [observer.journal.head, witness.last];
  const lost = await damage(stage, behind.journal.head.number + 1);

  const acknowledged = new Map<string, string>();
  const writer =
    (trunk: TrunkRepo, name: string): Actor =>
    async () => {
      const [ref, id] = [`refs/heads/${name}`, history.commit(undefined, "")];
      try {
        await trunk.require();
        await pushRef(stage, trunk, ref, id);
        acknowledged.set(ref, id);
      } catch (error) {
        if (!hasCode(error, "damaged", "conflict", "not_found")) throw error;
      }
    };
  if (lost.size === 1 && lost.has(behind.journal.head.number + 1)) {
    await play.calm(cast(stage, writer(behind, "behind")));
    assert.equal(acknowledged.size, 0, "a push was acknowledged into a lost entry");
    count("pushes stopped by a lost entry");
  }

  const hasAll = timeline.chance(0.6);
  const salvager = modelSalvager(
    history,
    history.closure(history.commits.filter(() => hasAll || timeline.chance(0.3))),
  );
  const gone: string[] = [];
  const plan = (trunk: TrunkRepo) => planTrunkRepair({ trunk, folder: "", clone: {} as never }, salvager);
  const repairer: Actor = async (_, trunk) => {
    const found = await plan(trunk);
    gone.push(...(found?.gone ?? []));
    await found?.apply();
  };
  const racing = writers.map((trunk, index) => writer(trunk, `racing-${index}`));
  await play.storm(cast(stage, repairer, repairer, ...racing), (error) => hasCode(error, "conflict", "damaged"));
  await play.calm(cast(stage, repairer));

  const judge: Actor = async (_, trunk) => {
    if (timeline.chance(0.5)) await trunk.store.delete("snapshot");
    const { refs, id: trunkId } = await trunk.require();
    await requireWhole(stage, trunk);
    assert.equal(await plan(trunk), undefined, "a repaired trunk needs another repair");
    assert(trunkId === truth.id || lost.has(0), "a repair changed the trunk's id");

    const isNamed = (ref: string) => gone.some((line) => line.startsWith(`${ref} at `));
    for (const [ref, id] of acknowledged) {
      assert(refs.get(ref)?.id === id, "a push that was acknowledged during a repair is lost");
    }
    for (const [ref, { id }] of truth.refs) {
      const setAt = witness.entries.findLastIndex((_, number) => witness.refsAt(number - 1).get(ref) !== id);
      if (refs.get(ref)?.id !== id)
        assert(lost.has(setAt) || (isNamed(ref) && !hasAll), "a repair lost a ref unannounced");
    }

    const numbers = new Set<number>();
    for await (const { number, repair } of trunk.journal.entries(0)) {
      numbers.add(number);
      if (repair?.type === "rebuild") count("repairs that rebuilt the state");
    }
    for (let number = 0; number <= last; number++)
      assert(numbers.has(number) || lost.has(number), "an entry is hidden");

    // Whoever saw the trunk before must be told of each commit that its ref no longer has.
    await observer.refresh();
    const told = (await findLostWork(observer))?.refs ?? [];
    for (const [ref, { id }] of truth.refs) {
      const everHeld = witness.entries.filter((_, number) => !lost.has(number) && lost.size > 0 && number < last);
      const wasLeft = everHeld.some(({ transactions }) =>
        transactions.some(({ updates = [] }) => updates.some((update) => update.ref === ref && update.old === id)),
      );
      const isKept = history.closure([...refs.values()].map((value) => value.id)).has(id);
      const isStored = (await trunk.reader().has([id])).has(id);
      assert(
        isKept || isStored || wasLeft || trunkId !== truth.id || told.some((one) => one.id === id),
        "a machine was not told what a repair gave up",
      );
    }
    count("repairs");
  };
  await play.calm(cast(stage, judge, collector, (_, trunk) => trunk.require().then(() => requireWhole(stage, trunk))));
  return witness;
}

/** Gives the numbers of the entries that it destroyed. The last one stays, as losing it is a rollback. */
async function damage({ timeline, witness, primary }: Stage, nextOfBehind: number) {
  const store = scope(primary, "trunks/app.trunk");
  const any = () => timeline.below(witness.last);
  const expired = Array.from({ length: any() + 1 }, (_, number) => number);
  const lost = new Set<number>(timeline.pick([[], [nextOfBehind], [any()], [any(), any()], expired]));
  for (const number of lost) {
    if (lost.has(nextOfBehind) || timeline.chance(0.7)) await store.delete(entryKey(number));
    else await store.write(entryKey(number), witness.entries[number].bytes.subarray(0, 100));
  }
  if (timeline.chance(0.3)) await store.delete("snapshot");
  for await (const { key } of listKeys(store, "segments/")) {
    if (timeline.chance(lost.size === 0 ? 0.4 : 0.1)) await store.delete(key);
  }
  return lost;
}

async function requireWhole({ history }: Stage, trunk: TrunkRepo) {
  const objects = trunk.reader();
  for (const id of history.closure([...trunk.state.refs.values()].map((ref) => ref.id))) {
    const body = history.large.has(id) ? await collect(objects.stream(id)) : (await objects.read(id)).body;
    assert(history.objects.get(id)?.body.equals(body), "a read after a repair gave wrong content");
  }
}
