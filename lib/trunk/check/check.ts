import { messageOf } from "../../errors.ts";
import { bytesOf } from "../../objects/segment-bytes.ts";
import { requireUnmirrored } from "../lifecycle.ts";
import { isSame } from "../mirrors/address.ts";
import { findLostWork } from "../rollback/lost-work.ts";
import type { Mirror } from "../transaction.ts";
import type { Trunk } from "../trunk.ts";
import { checkConnectivity } from "./connectivity.ts";
import { Inspection, type Place, type Problem } from "./inspection.ts";
import { walkJournal } from "./journal.ts";
import { checkMirror, checkOwnMarker, levelMirror } from "./mirrors.ts";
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
  problems: Problem[];
}

/** Verifies a trunk's journal, hashes, connectivity and mirrors, and repairs from one copy what another has lost. */
export async function checkTrunk(trunk: Trunk): Promise<CheckResult> {
  const inspection = new Inspection(trunk);
  const { mirrors: access } = trunk.storage;
  await checkLostRepo(inspection);
  if ((await trunk.store.list("", { limit: 1 })).keys.length === 0) {
    await requireUnmirrored(trunk);
    await trunk.require();
  }
  if (typeof access !== "string") await inspection.meet(await access.configured());

  const { hashes, whole } = await walkJournal(inspection);
  // A snapshot may still lead past an entry that is lost, and the rest is worth checking.
  const opens = await trunk.require().then(
    () => true,
    (error: unknown) => (whole ? Promise.reject(error) : false),
  );
  const compared = opens && whole ? await compareMirrors(inspection, hashes) : [];
  if (opens && (await checkSegments(inspection, [inspection.own, ...compared.map(({ place }) => place)]))) {
    for (const { place, mirror } of compared) await levelMirror(inspection, place, mirror);
    await checkConnectivity(inspection);
  }
  const isSound = inspection.problems.every(({ repaired }) => repaired);
  const filled = opens && isSound ? await checkMissingCopies(inspection) : [];
  // This comes last, because a mirror may just have given the work back.
  const lost = opens ? await findLostWork(trunk) : undefined;
  if (lost && !lost.isGivenUp) inspection.report(inspection.own, null, lost.message, lost.refs.length === 0);

  const { refs, segments } = trunk.state;
  return {
    ok: inspection.problems.every(({ repaired }) => repaired),
    entries: Math.max(hashes.length, trunk.journal.head.number + 1),
    refs: refs.size,
    segments: segments.length,
    bytes: segments.reduce((sum, segment) => sum + bytesOf(segment), 0),
    mirrors: [...compared.map(({ mirror }) => mirror.name), ...filled],
    problems: inspection.problems,
  };
}

/** The mirrors whose journals are the primary's. A mirror that is checked by itself writes to no other copy. */
async function compareMirrors(
  inspection: Inspection,
  hashes: readonly string[],
): Promise<{ place: Place; mirror: Mirror }[]> {
  const { trunk } = inspection;
  if ((await checkOwnMarker(inspection)) !== trunk.state.primary) return [];
  await inspection.settleMirrors(trunk.state.mirrors);
  const compared = [];
  for (const place of inspection.mirrors) {
    const mirror = trunk.state.mirrors.find((listed) => place.mirror && isSame(listed, place.mirror));
    try {
      if (mirror && (await checkMirror(inspection, place, mirror, hashes))) compared.push({ place, mirror });
    } catch (error) {
      inspection.report(place, null, messageOf(error));
    }
  }
  return compared;
}
