import assert from "node:assert/strict";
import { hasCode } from "../../lib/errors.ts";
import { push } from "../../lib/trunk/push.ts";
import { findLostWork } from "../../lib/trunk/rollback/lost-work.ts";
import { TrunkRepo } from "../../lib/trunk/trunk.ts";
import { type Actor, collector, merger, pusher, reader, type Stage } from "./actors.ts";
import { CALM, Client } from "./client.ts";
import { cast, type Play } from "./play.ts";

/** A machine that keeps its view of the trunk from one phase to the next, and meets no faults. */
export function longLivedTrunk(stage: Stage): TrunkRepo {
  return new TrunkRepo(new Client(stage, CALM).open(stage), "app");
}

/** Sets one ref on a trunk that has just been read. `beforeUpload` runs after the push has been planned. */
export function pushRef({ history }: Stage, trunk: TrunkRepo, ref: string, id: string, beforeUpload = async () => {}) {
  const supply = history.supply(trunk);
  return push(trunk, {
    updates: [{ ref, old: trunk.state.refs.get(ref)?.id ?? null, new: id, force: true }],
    pusher: { name: "T", email: "" },
    uploadObjects: (updates, store) => supply(updates, (draft) => beforeUpload().then(() => store(draft))),
  });
}

/**
 * The storage is restored from a backup in the middle of one slow push. Others then carry on, and may take the journal
 * past the point that a machine had seen. That machine must notice, name what was lost, and fall silent once it is back.
 */
export async function restoreFromBackup(play: Play, stage: Stage) {
  const { timeline, witness, history, count } = stage;
  const [observer, slow] = [longLivedTrunk(stage), longLivedTrunk(stage)];
  await play.calm(cast(stage, pusher, pusher));
  const restore = await witness.backUp();
  await play.storm(cast(stage, pusher, pusher, pusher, merger, collector));

  const slowPusher: Actor = async () => {
    await observer.refresh();
    const tip = timeline.pick([...(await slow.refresh()).refs.values()]);
    const accident = () => restore().then(() => timeline.sleep(10_000));
    await pushRef(stage, slow, "refs/heads/slow", history.commit(tip.id, ""), accident).catch((error) => {
      if (!hasCode(error, "conflict")) throw error;
      count("pushes stopped by a restore");
    });
  };
  await play.calm(cast(stage, slowPusher));
  const seen = observer.journal.head;
  const writers = [pusher, pusher, pusher, collector, pusher, pusher, pusher, pusher];
  await play.storm(cast(stage, ...writers.slice(0, timeline.below(writers.length + 1))));

  const recover: Actor = async () => {
    const { refs } = await observer.refresh();
    const wentBack = witness.entries[seen.number]?.bytes.toString("latin1", 0, 64) !== seen.hash;
    assert.equal(observer.journal.rolledBackFrom, wentBack ? seen : undefined, "a restore was missed or made up");
    if (wentBack)
      count(witness.last < seen.number ? "restores noticed" : "restores noticed after the journal grew past");

    const lost = (await findLostWork(observer))?.refs ?? [];
    for (const [ref, { id }] of seen.state.refs) {
      const everHeld = history.closure(witness.entries.flatMap((entry) => entry.refs.get(ref) ?? []));
      const isNamed = lost.some((one) => one.ref === ref && one.id === id);
      assert(isNamed || everHeld.has(id), "work that a restore lost was not named");
      assert(!isNamed || (wentBack && refs.get(ref)?.id !== id), "work that is not lost was named");
    }
    for (const { ref, id } of lost) await pushRef(stage, observer, ref, id);
    if (lost.length > 0) count("restores undone by pushing");
    assert.equal(await findLostWork(observer), undefined, "a machine still warns although its work is back");
  };
  await play.calm(cast(stage, recover, reader));
  return witness;
}
