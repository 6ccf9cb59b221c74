import { hasCode } from "../../lib/errors.ts";
import { promoteMirror } from "../../lib/trunk/mirrors/promote.ts";
import { TrunkRepo } from "../../lib/trunk/trunk.ts";
import { type Actor, collector, leveller, merger, pusher, reader, type Stage } from "./actors.ts";
import { addressOf } from "./client.ts";
import { damageAndRepair } from "./damage.ts";
import { History } from "./history.ts";
import { cast, checkPushes, Play } from "./play.ts";
import { restoreFromBackup } from "./restore.ts";
import { checkRuns, runner } from "./runners.ts";
import { Timeline } from "./timeline.ts";
import { Witness } from "./witness.ts";

/** Plays one seed, and throws if an invariant breaks. Gives a fingerprint of what happened. */
export async function playSchedule(seed: number, count: (what: string) => void) {
  const timeline = new Timeline(seed);
  const history = new History();
  const witness = new Witness(history);
  const accident = [restoreFromBackup, damageAndRepair][seed % 8];
  const mirrorWitness = !accident && timeline.chance(0.6) ? new Witness(history, witness) : undefined;
  const stage: Stage = { timeline, history, count, pushes: [], ...copies(witness, mirrorWitness) };
  const play = new Play(timeline, mirrorWitness ? [witness, mirrorWitness] : [witness]);
  const { entries } =
    mirrorWitness && timeline.chance(1 / 3)
      ? await promotion(play, stage, mirrorWitness)
      : await (accident ?? workday)(play, stage);

  for (const { transactions } of entries) for (const { type } of transactions) count(`transactions: ${type}`);
  return `${timeline.events} ${entries.at(-1)?.bytes.toString("latin1", 0, 64)}`;
}

/** Writers, a reader, upkeep and runners all use one primary. Gives it. */
async function workday(play: Play, stage: Stage) {
  const { witness, mirrorWitness } = stage;
  await play.storm(
    cast(stage, pusher, pusher, pusher, pusher, pusher, reader, merger, collector, collector, runner, runner),
  );
  checkPushes(stage);
  await play.calm(cast(stage, leveller, reader));
  if (mirrorWitness && witness.last >= 0) await play.calm([[reader, { ...stage, primary: mirrorWitness.store }]]);
  await play.calm(cast(stage, runner));
  checkRuns(stage);
  return witness;
}

/**
 * The mirror is promoted while some machines write to it and others still to the primary. Half of the time whoever
 * promotes it cannot reach the primary, though those others can. Gives the new primary.
 */
async function promotion(play: Play, before: Stage, mirror: Witness) {
  const handsOver = before.timeline.chance(0.5);
  before.count(handsOver ? "promotions with the primary" : "promotions without the primary");
  const after: Stage = { ...before, ...copies(mirror, handsOver ? before.witness : undefined) };
  const promoter: Actor = (_, trunk, client) => {
    const former = { ...addressOf(before.primary), trunk: new TrunkRepo(client.open(before), "app"), abandoned: false };
    return promoteMirror(trunk, addressOf(mirror.store), handsOver ? former : undefined);
  };
  const writers = [pusher, pusher, pusher, merger, collector];

  await play.calm(cast(before, pusher, pusher));
  await play.storm([...cast(before, ...writers), ...cast(after, promoter, ...writers)], isWrongCopy);
  await play.calm(cast(after, promoter, pusher, reader));
  checkPushes(after);
  if (handsOver) {
    await play.calm([
      [leveller, after],
      [reader, { ...after, primary: before.primary }],
    ]);
  }
  return mirror;
}

/** What a client is told when it writes to a mirror, or to a primary whose mirror has been promoted. */
function isWrongCopy(error: unknown) {
  if (hasCode(error, "conflict")) return error.message.includes("it has forked");
  return hasCode(error, "rejected") && error.message.includes("is a mirror");
}

function copies(witness: Witness, mirrorWitness: Witness | undefined) {
  return { witness, mirrorWitness, primary: witness.store, mirror: mirrorWitness?.store };
}
