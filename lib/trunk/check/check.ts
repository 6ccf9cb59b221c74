import { messageOf } from "../../errors.ts";
import { assertNotOnMirror } from "../lifecycle.ts";
import { isSameMirror } from "../mirrors/address.ts";
import { findLostWork } from "../rollback/lost-work.ts";
import type { ListedMirror } from "../transaction.ts";
import type { TrunkRepo } from "../trunk.ts";
import { sizeOfSegments } from "../upkeep/collect.ts";
import { checkConnectivity } from "./connectivity.ts";
import { type CheckedCopy, type CheckProblem, Inspection } from "./inspection.ts";
import { walkJournal } from "./journal.ts";
import { checkMirror, checkOwnMarker, updateMirror } from "./mirrors.ts";
import { checkLostRepo, checkMissingCopies } from "./missing-copies.ts";
import { checkSegments } from "./segments.ts";

export interface CheckResult {
  /** Nothing is wrong now, though something may have been repaired. */
  ok: boolean;
  entries: number;
  refs: number;
  segments: number;
  bytes: number;
  /** The mirrors that were compared. */
  mirrors: string[];
  problems: CheckProblem[];
}

/** Verifies a trunk's journal, hashes, connectivity and mirrors, and repairs from one copy what another has lost. */
export async function checkTrunk(trunk: TrunkRepo): Promise<CheckResult> {
  const inspection = new Inspection(trunk);
  await checkLostRepo(inspection);
  if ((await trunk.store.list("", { limit: 1 })).keys.length === 0) {
    await assertNotOnMirror(trunk);
    await trunk.require();
  }
  await inspection.openMirrors(await trunk.storage.mirrors.configured());

  const { hashes, whole } = await walkJournal(inspection);
  // The repo may still open from a snapshot that is newer than a lost entry. Then the rest is worth checking.
  const opens = await trunk.require().then(
    () => true,
    (error: unknown) => (whole ? Promise.reject(error) : false),
  );
  const compared = opens && whole ? await compareMirrors(inspection, hashes) : [];
  if (opens && (await checkSegments(inspection, [inspection.own, ...compared.map(({ place }) => place)]))) {
    for (const { place, mirror } of compared) await updateMirror(inspection, place, mirror);
    await checkConnectivity(inspection);
  }
  const isSound = inspection.problems.every(({ repaired }) => repaired);
  const filled = opens && isSound ? await checkMissingCopies(inspection) : [];
  // This comes last, because a mirror may just have given the work back.
  const lost = opens ? await findLostWork(trunk) : undefined;
  if (lost && !lost.isGivenUp) inspection.report(inspection.own, null, lost.message, lost.refs.length === 0);

  return {
    ok: inspection.problems.every(({ repaired }) => repaired),
    entries: Math.max(hashes.length, trunk.journal.head.number + 1),
    refs: trunk.state.refs.size,
    ...sizeOfSegments(trunk.state),
    mirrors: [...compared.map(({ mirror }) => mirror.name), ...filled],
    problems: inspection.problems,
  };
}

/** Returns the mirrors whose journals match the primary's. Checking a mirror on its own touches no other copy. */
async function compareMirrors(
  inspection: Inspection,
  hashes: readonly string[],
): Promise<{ place: CheckedCopy; mirror: ListedMirror }[]> {
  const { trunk } = inspection;
  if ((await checkOwnMarker(inspection)) !== trunk.state.primary) return [];
  await inspection.keepListedMirrors(trunk.state.mirrors);
  const compared = [];
  for (const place of inspection.mirrors) {
    const mirror = trunk.state.mirrors.find((listed) => place.mirror && isSameMirror(listed, place.mirror));
    try {
      if (mirror && (await checkMirror(inspection, place, mirror, hashes))) compared.push({ place, mirror });
    } catch (error) {
      inspection.report(place, null, messageOf(error));
    }
  }
  return compared;
}
