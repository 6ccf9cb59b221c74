import { mapConcurrently } from "../../concurrently.ts";
import { hasCode } from "../../errors.ts";
import { type Segment, segmentKey } from "../../objects/segment.ts";
import { copySegment, readSegment } from "../../objects/segment-bytes.ts";
import { missingSegmentId } from "../../objects/source.ts";
import { drain } from "../../store/body.ts";
import { listKeys } from "../../store/operations.ts";
import type { Store } from "../../store/store.ts";
import { type CheckedCopy, Inspection } from "./inspection.ts";

/** Hashes every live segment in every place, and mends each bad one from a good one. False if one is lost for good. */
export async function checkSegments(inspection: Inspection, places: readonly CheckedCopy[]): Promise<boolean> {
  const { trunk } = inspection;
  const sound = await mapConcurrently(trunk.state.segments, 4, async (segment) => {
    const faults = await Promise.all(places.map((place) => segmentFault(place.store, segment)));
    if (!faults.some(Boolean)) return true;
    // It may have been merged away while we looked.
    if (!(await trunk.refresh()).segments.some(({ id }) => id === segment.id)) return true;
    const good = places[faults.indexOf(undefined)];
    for (const [index, place] of places.entries()) {
      if (!faults[index]) continue;
      if (good) await copySegment(good.store, place.store, segment);
      const outcome = good
        ? `was ${faults[index]}; copied from ${Inspection.nameOf(good)}`
        : `is ${faults[index]}, and no mirror has it`;
      inspection.report(place, segmentKey(segment.id), `segment ${segment.id} ${outcome}`, good !== undefined);
    }
    return good !== undefined;
  });
  return sound.every(Boolean);
}

/** A trunk stores its first segment only after entry 0, so segments without any entry mean that all entries are lost. */
export async function holdsSegments(store: Store): Promise<boolean> {
  for await (const _ of listKeys(store, "segments/")) return true;
  return false;
}

export async function segmentFault(store: Store, segment: Segment): Promise<"missing" | "damaged" | undefined> {
  try {
    await drain(readSegment(store, segment));
    return undefined;
  } catch (error) {
    if (missingSegmentId(error)) return "missing";
    if (hasCode(error, "damaged")) return "damaged";
    throw error;
  }
}
