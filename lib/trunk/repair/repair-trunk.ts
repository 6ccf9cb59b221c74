import { TrunksError } from "../../errors.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import type { Gap } from "../../journal/baseline.ts";
import { appendRebuild, changedMeanwhile, fenceGaps, recordBaseline } from "../../journal/mend.ts";
import { plural } from "../../text.ts";
import { Inspection } from "../check/inspection.ts";
import { copyAt } from "../copy-marker.ts";
import { trunkMachine } from "../machine.ts";
import { type LargeBlob, type Segment, segmentKey } from "../segment.ts";
import { sealDraft } from "../segment-bytes.ts";
import type { TrunkState } from "../state.ts";
import type { Trunk } from "../trunk.ts";
import { Writer } from "../writer.ts";
import type { RepairContext, RepairPlan } from "./plan.ts";
import { type RecoveredRefs, recoverRefs } from "./recover-refs.ts";
import type { Salvage, Salvager } from "./salvage.ts";
import { type JournalSurvey, surveyJournal } from "./survey-journal.ts";
import { type SegmentSurvey, surveySegments } from "./survey-segments.ts";

interface Findings extends JournalSurvey {
  trunk: Trunk;
  segments: SegmentSurvey;
  salvage: Salvage;
  recovered: RecoveredRefs;
  /** Whole commits that the segments hold beside the refs, such as overwritten ones. */
  retained: string[];
  /** The names of the mirrors that do not answer. */
  silentMirrors: string[];
}

const LISTED_GAPS = 5;

/**
 * Plans to mend a trunk's journal and segments on the primary. The check that follows levels the mirrors. Where the
 * state is known and every ref is whole, only a baseline and an ordinary collection are needed, which old clients can
 * live with. Otherwise an entry replaces the state, and clients that had seen the old one treat that as a rollback.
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
    const remedy = "Run this in the fullest clone there is. If there is none, run it in a new, empty Git repository.";
    throw new TrunksError("damaged", `${message} Nothing was changed. ${remedy}`);
  }
  const [silent] = findings.silentMirrors;
  // While the journal is damaged, a dead mirror cannot be removed. Then the plan only warns of it.
  if (silent && !isDamaged) {
    const remedy = `Try: trunks storage ping ${silent}. If it is gone for good: trunks storage remove ${silent}`;
    throw new TrunksError("unavailable", `mirror "${silent}" may have what is lost, but does not answer. ${remedy}`);
  }
  return { ...describe(findings, rebuilds), apply: () => (rebuilds ? rebuild(findings) : mendInPlace(findings)) };
}

async function investigate({ trunk, clone, folder }: RepairContext, salvager: Salvager): Promise<Findings | undefined> {
  const survey = await surveyJournal(trunk);
  const { state, replay } = survey;
  if (state.status !== "live") return undefined;
  const { mirrors, problems } = await reachMirrors(trunk, state);
  const silentMirrors = problems.flatMap(({ mirror }) => mirror ?? []);
  const segments = await surveySegments(
    trunk.store,
    state,
    mirrors.map(({ store }) => store),
  );
  const tips = state.segments.flatMap((segment) => segment.tips);
  const roots = [...[...state.refs.values()].map(({ id }) => id), ...tips];
  const salvage = await salvager({
    source: { ...trunk.source(state), reload: undefined },
    segments,
    roots,
    clone,
    folder,
  });
  const recovered = await recoverRefs({ state, replay, salvage, orphans: segments.orphans });
  // A lost entry may have purged a segment on purpose. Its commits must not come back from the clone.
  const kept = replay.isExact ? tips : segments.sound.flatMap((segment) => segment.tips);
  return { ...survey, trunk, segments, salvage, recovered, silentMirrors, retained: [...(await salvage.whole(kept))] };
}

/** Throws unless this is the primary. The problems of the result are the mirrors that do not answer. */
async function reachMirrors(trunk: Trunk, { primary, mirrors }: TrunkState): Promise<Inspection> {
  const { storage, store } = trunk;
  if (storage.mirrors === "relayed") throw new TrunksError("denied", "a job may not repair its repo.");
  if ((await copyAt(store)) !== primary) {
    const remedy = "Repair the primary, which then mends its mirrors, or first run: trunks storage promote <name>";
    throw new TrunksError("rejected", `${storage.label} is not the primary copy of "${trunk.name}". ${remedy}`);
  }
  if (storage.mirrors === "left-behind" && mirrors.length > 0) {
    throw new TrunksError("rejected", "a mirror may have what is lost here. Use a storage profile, not a URL.");
  }
  const inspection = new Inspection(trunk);
  await inspection.settleMirrors(mirrors);
  return inspection;
}

function describe(findings: Findings, rebuilds: boolean): Pick<RepairPlan, "steps" | "gone"> {
  const { state, replay, isDamaged, segments, salvage, recovered, retained } = findings;
  const [steps, gone]: [string[], string[]] = [[], []];
  if (!salvage.isIntact) {
    const count = segments.broken.length;
    const reason = count > 0 ? `in place of ${plural(count, "lost or damaged segment")}` : "with those that it lacks";
    steps.push(`Store the repo's objects again, from what is left and from this clone, ${reason}.`);
  }
  steps.push(...recovered.steps);
  if (rebuilds) {
    const entry = `Write the recovered state, with ${plural(recovered.refs.size, "ref")}, as journal entry ${replay.head.number + 1}`;
    steps.push(`${entry}. Older versions of Trunks may then refuse the repo until they are upgraded.`);
  } else if (isDamaged) {
    steps.push(`Record the state after journal entry ${replay.head.number} as the baseline that reading starts from.`);
  }

  if (isDamaged && replay.gaps.length > 0) {
    const lost = replay.isExact
      ? "The audit will not list their pushes, and CI will not start runs for them. Their effect on refs and settings is kept."
      : "So is any change to a ref, protection or setting that was recorded only there.";
    gone.push(`Journal ${describeGaps(replay.gaps)} lost. ${lost}`);
  } else if (!replay.isExact) {
    gone.push("A journal entry was replaced by another. Any change that only the first one recorded is lost.");
  }
  gone.push(...recovered.gone);
  const current = new Set([...retained, ...[...state.refs.values()].map(({ id }) => id)]);
  if (replay.isExact && state.segments.some(({ tips }) => tips.some((id) => !current.has(id)))) {
    gone.push("Some commits that were pushed earlier can no longer be fetched by their ids.");
  }
  for (const name of findings.silentMirrors) {
    gone.push(
      `Mirror "${name}" does not answer. If it can be brought back, it may restore all of this without a repair.`,
    );
  }
  return { steps, gone };
}

function describeGaps(gaps: readonly Gap[]): string {
  const ranges = gaps
    .slice(0, LISTED_GAPS)
    .map(([first, last]) => (first === last ? `${first}` : `${first} to ${last}`));
  const list = `${ranges.join(", ")}${gaps.length > LISTED_GAPS ? " and more" : ""}`;
  return /^\d+$/.test(list) ? `entry ${list} is` : `entries ${list} are`;
}

async function mendInPlace(findings: Findings): Promise<void> {
  const { trunk, state, replay, isDamaged, salvage } = findings;
  if (isDamaged) {
    await fenceGaps(trunk.store, trunkMachine, replay.gaps, state.id);
    await recordBaseline(trunk.store, trunkMachine, replay);
  }
  if (salvage.isIntact) return;

  const { added, large } = await storeObjects(findings);
  // A collection cannot change how a large blob is cut, nor add one.
  if (large.some(({ id, recipe }) => state.large.get(id)?.recipe !== recipe))
    return replaceState(findings, added, large);
  const kept = new Set([...soundChunks(findings), ...large].map(({ id }) => id));
  const dropped = state.segments.map(({ id }) => id).filter((id) => !kept.has(id));
  const droppedLarge = [...state.large.keys()].filter((id) => !kept.has(id));
  await trunk.require();
  await (await Writer.ignoringMirrors(trunk)).commit(({ epoch }) => {
    // A push that landed since the plan may build on objects that the new segments lack.
    if (trunk.journal.head.hash !== replay.head.hash) throw changedMeanwhile(trunk.store);
    return [{ type: "collect", epoch, dropped, orphans: [], droppedLarge, segments: added }];
  });
}

async function rebuild(findings: Findings): Promise<void> {
  const { added, large } = await storeObjects(findings);
  await replaceState(findings, added, large);
}

/** The old segments are not retired, so what they still hold of a lost ref stays stored until the next cleaning. */
async function replaceState(findings: Findings, added: readonly Segment[], large: readonly LargeBlob[]): Promise<void> {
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

async function storeObjects(findings: Findings): Promise<{ added: Segment[]; large: LargeBlob[] }> {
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

function soundChunks({ segments }: Findings): Segment[] {
  return segments.sound.filter(({ kind }) => kind === "chunks");
}
