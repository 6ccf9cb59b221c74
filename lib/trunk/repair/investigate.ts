import { TrunksError } from "../../errors.ts";
import type { Repository } from "../../git/repository.ts";
import { Inspection } from "../check/inspection.ts";
import { readCopyId } from "../copy-marker.ts";
import type { TrunkState } from "../state.ts";
import type { TrunkRepo } from "../trunk.ts";
import type { RepairContext } from "./plan.ts";
import { type RecoveredRefs, recoverRefs } from "./recover-refs.ts";
import type { Salvage, Salvager } from "./salvage.ts";
import { type JournalSurvey, surveyTrunkJournal } from "./survey-journal.ts";
import { type SegmentSurvey, surveySegments } from "./survey-segments.ts";

export interface RepairFindings extends JournalSurvey {
  trunk: TrunkRepo;
  segments: SegmentSurvey;
  salvage: Salvage;
  recovered: RecoveredRefs;
  /** Whole commits that the segments hold beside the refs, such as overwritten ones. */
  retained: string[];
  /** The names of the mirrors that do not answer. */
  unreachableMirrors: string[];
}

export const USE_A_CLONE =
  "Run this in the fullest clone there is. If there is none, run it in a new, empty Git repository.";

/** Finds out what is damaged and what can be had back. Gives nothing for a repo that does not exist or was deleted. */
export async function investigate(
  { trunk, clone, folder }: RepairContext,
  salvager: Salvager,
): Promise<RepairFindings | undefined> {
  const survey = await surveyTrunkJournal(trunk);
  const { replay } = survey;
  if (survey.state.status !== "live") return undefined;
  const state = withObjectFormat(survey, clone);
  const { mirrors, problems } = await reachMirrors(trunk, state);
  const unreachableMirrors = problems.flatMap(({ mirror }) => mirror ?? []);
  const mirrorStores = mirrors.map(({ store }) => store);
  const segments = await surveySegments(trunk.store, state, mirrorStores);
  const tips = state.segments.flatMap((segment) => segment.tips);
  const roots = [...[...state.refs.values()].map(({ id }) => id), ...tips];
  const source = { ...trunk.source(state), reload: undefined };
  const salvage = await salvager({ source, segments, roots, clone, folder });
  const recovered = await recoverRefs({ state, replay, salvage, segments });
  // A lost entry may have purged a segment on purpose. Its commits must not come back from the clone.
  const kept = replay.isExact ? tips : segments.sound.flatMap((segment) => segment.tips);
  const retained = [...(await salvage.whole(kept))];
  return { ...survey, state, trunk, segments, salvage, recovered, unreachableMirrors, retained };
}

/** If no entry is left that names an object, only the clone can say which kind of ids the repo uses. */
function withObjectFormat({ state, replay }: JournalSurvey, clone: Repository | undefined): TrunkState {
  if (replay.isExact || replay.named.size > 0) return state;
  if (clone) return { ...state, objectFormat: clone.objectFormat };
  throw new TrunksError("damaged", `the journal is lost. Nothing was changed. ${USE_A_CLONE}`);
}

/** Throws unless this is the primary. The problems of the result are the mirrors that do not answer. */
async function reachMirrors(trunk: TrunkRepo, { primary, mirrors }: TrunkState): Promise<Inspection> {
  const { storage, store } = trunk;
  if (storage.mirrors.viaRunner) throw new TrunksError("denied", "a job may not repair its repo.");
  if ((await readCopyId(store)) !== primary) {
    const remedy = "Repair the primary, which then mends its mirrors, or first run: trunks storage promote <name>";
    throw new TrunksError("rejected", `${storage.label} is not the primary copy of "${trunk.name}". ${remedy}`);
  }
  if (storage.mirrors.leftBehind(mirrors).length > 0) {
    throw new TrunksError("rejected", "a mirror may have what is lost here. Use a storage profile, not a URL.");
  }
  const inspection = new Inspection(trunk);
  await inspection.keepListedMirrors(mirrors);
  return inspection;
}
