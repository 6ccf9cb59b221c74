import { missingSegmentId, segmentDamaged } from "../objects/source.ts";
import type { TrunkRepo } from "./trunk.ts";

/**
 * Runs `work`, which reads segments of `trunk.state`. If a merge or a garbage collection deletes one meanwhile, `work`
 * runs again on the newest state. A segment that is missing while the journal still lists it is reported as damage.
 */
export async function retryIfSegmentGone<Result>(trunk: TrunkRepo, work: () => Promise<Result>): Promise<Result> {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      const gone = missingSegmentId(error);
      if (gone === undefined) throw error;
      const { segments } = await trunk.require();
      if (segments.some(({ id }) => id === gone)) throw segmentDamaged(trunk, gone, "it is missing");
    }
  }
}
