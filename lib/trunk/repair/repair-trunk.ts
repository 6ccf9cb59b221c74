import { TrunksError } from "../../errors.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { appendRebuild, fenceGaps, recordBaseline, repairConflict } from "../../journal/repair.ts";
import { type LargeBlob, type Segment, segmentKey } from "../../objects/segment.ts";
import { sealDraft } from "../../objects/segment-bytes.ts";
import { plural } from "../../text.ts";
import { trunkMachine } from "../machine.ts";
import type { TrunkState } from "../state.ts";
import { Writer } from "../writer.ts";
import { describeRepair } from "./describe.ts";
import { investigate, type RepairFindings, USE_A_CLONE } from "./investigate.ts";
import type { RepairContext, RepairPlan } from "./plan.ts";
import type { Salvager } from "./salvage.ts";

/**
 * Plans to repair a repo's journal and segments on the primary. The check that follows updates the mirrors. If the
 * state is known and no ref lacks objects, a baseline and an ordinary collection are enough, and old clients accept
 * those. Otherwise an entry replaces the state, and clients that had seen the old state treat that as a rollback.
 */
export async function planTrunkRepair(context: RepairContext, salvager: Salvager): Promise<RepairPlan | undefined> {
  const findings = await investigate(context, salvager);
  if (!findings) return undefined;
  const { replay, isDamaged, salvage, recovered } = findings;
  const lastIsLost = replay.gaps.at(-1)?.[1] === replay.head.number;
  const rebuilds = !replay.isExact || lastIsLost || recovered.steps.length + recovered.gone.length > 0;
  if (!rebuilds && !isDamaged && salvage.isIntact) return undefined;
  if (recovered.gone.length > 0 && !context.clone) {
    const message = `the storage lacks objects that ${plural(recovered.gone.length, "ref")} of "${context.trunk.name}" need.`;
    throw new TrunksError("damaged", `${message} Nothing was changed. ${USE_A_CLONE}`);
  }
  const [unreachable] = findings.unreachableMirrors;
  // While the journal is damaged, a dead mirror cannot be removed. Then the plan only warns of it.
  if (unreachable && !isDamaged) {
    const remedy = `Try: trunks storage ping ${unreachable}. If it is gone for good: trunks storage remove ${unreachable}`;
    throw new TrunksError(
      "unavailable",
      `mirror "${unreachable}" may have what is lost, but does not answer. ${remedy}`,
    );
  }
  return {
    ...describeRepair(findings, rebuilds),
    apply: () => (rebuilds ? rebuild(findings) : repairInPlace(findings)),
  };
}

async function repairInPlace(findings: RepairFindings): Promise<void> {
  const { trunk, state, replay, isDamaged, salvage } = findings;
  if (isDamaged) {
    await fenceGaps(trunk.store, trunkMachine, replay.gaps, state.id);
    await recordBaseline(trunk.store, trunkMachine, replay);
  }
  if (salvage.isIntact) return;

  const { added, large } = await storeObjects(findings);
  // A `collect` transaction cannot add a large blob or change how one is split into chunks.
  if (large.some(({ id, recipe }) => state.large.get(id)?.recipe !== recipe))
    return replaceState(findings, added, large);
  const kept = new Set([...soundChunks(findings), ...large].map(({ id }) => id));
  const dropped = state.segments.map(({ id }) => id).filter((id) => !kept.has(id));
  const droppedLarge = [...state.large.keys()].filter((id) => !kept.has(id));
  await trunk.require();
  await (await Writer.ignoringMirrors(trunk)).commit(({ epoch }) => {
    // A push that landed since the plan may build on objects that the new segments lack.
    if (trunk.journal.head.hash !== replay.head.hash) throw repairConflict(trunk.store);
    return [{ type: "collect", epoch, dropped, orphans: [], droppedLarge, segments: added }];
  });
}

async function rebuild(findings: RepairFindings): Promise<void> {
  const { added, large } = await storeObjects(findings);
  await replaceState(findings, added, large);
}

/** The old segments are not retired, so what they still hold of a lost ref stays stored until the next cleaning. */
async function replaceState(
  findings: RepairFindings,
  added: readonly Segment[],
  large: readonly LargeBlob[],
): Promise<void> {
  const { trunk, state: old, replay, recovered } = findings;
  const { refs } = recovered;
  const state: TrunkState = {
    ...old,
    refs,
    defaultBranch:
      old.defaultBranch ??
      [`${BRANCHES}main`, `${BRANCHES}master`].find((ref) => refs.has(ref)) ??
      [...refs.keys()].find((ref) => ref.startsWith(BRANCHES)) ??
      null,
    segments: [...soundChunks(findings), ...added],
    large: new Map(large.map((blob) => [blob.id, blob])),
    epoch: old.epoch + 1,
    hold: null,
  };
  const number = replay.head.number + 1;
  await fenceGaps(trunk.store, trunkMachine, replay.gaps, state.id);
  const head = await appendRebuild(trunk.store, trunkMachine, { number, state }, trunk.storage.world);
  await recordBaseline(trunk.store, trunkMachine, { head, gaps: replay.gaps, rebuiltAt: number });
  await trunk.refresh();
  trunk.rollback.giveUp(state, ({ ref, id }) => replay.named.has(id) || old.refs.get(ref)?.id === id);
}

async function storeObjects(findings: RepairFindings): Promise<{ added: Segment[]; large: LargeBlob[] }> {
  const { trunk, salvage, recovered, retained } = findings;
  const added: Segment[] = [];
  const current = [...new Set([...recovered.refs.values()].map(({ id }) => id))];
  const large = await salvage.pack([current, retained], async (draft) => {
    const { segment, body } = await sealDraft(trunk.storage.world.id(), draft);
    await trunk.store.write(segmentKey(segment.id), body);
    added.push(segment);
  });
  return { added, large };
}

function soundChunks({ segments }: RepairFindings): Segment[] {
  return segments.sound.filter(({ kind }) => kind === "chunks");
}
