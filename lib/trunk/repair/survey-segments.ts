import { mapConcurrently } from "../../concurrently.ts";
import type { Segment } from "../../objects/segment.ts";
import { copySegment } from "../../objects/segment-bytes.ts";
import { isTipPackId } from "../../objects/tip-pack.ts";
import type { Store } from "../../store/store.ts";
import { segmentFault } from "../check/segments.ts";
import type { TrunkState } from "../state.ts";
import { storedSegments } from "../upkeep/collect.ts";

export interface SegmentSurvey {
  /** The live segments that match the journal, and those that are missing or damaged. */
  sound: Segment[];
  broken: Segment[];
  /** The ids of stored segments that are not live: those that the state has retired, and those that it does not know. */
  retired: string[];
  orphans: string[];
}

/** Hashes the live segments of `state`. Like a check, it restores a bad one from a mirror at once. */
export async function surveySegments(
  store: Store,
  state: TrunkState,
  mirrors: readonly Store[],
): Promise<SegmentSurvey> {
  const isSound = await mapConcurrently(state.segments, 4, async (segment) => {
    for (const copy of [store, ...mirrors]) {
      if (await segmentFault(copy, segment)) continue;
      if (copy !== store) await copySegment(copy, store, segment);
      return true;
    }
    return false;
  });
  const live = new Set(state.segments.map(({ id }) => id));
  const others = (await storedSegments([store])).filter((id) => !live.has(id) && !isTipPackId(id));
  return {
    sound: state.segments.filter((_, index) => isSound[index]),
    broken: state.segments.filter((_, index) => !isSound[index]),
    retired: others.filter((id) => state.retired.has(id)),
    orphans: others.filter((id) => !state.retired.has(id)),
  };
}
