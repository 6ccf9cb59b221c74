import { BRANCHES } from "../../git/ref-name.ts";
import { refusalsOf } from "../refusals.ts";
import { rescueRef } from "../rollback/lost-work.ts";
import type { Ref, TrunkState } from "../state.ts";
import type { RefUpdate } from "../transaction.ts";
import type { RepairPlan } from "./plan.ts";
import type { JournalReplay } from "./replay.ts";
import type { Salvage } from "./salvage.ts";
import type { SegmentSurvey } from "./survey-segments.ts";

export interface RecoveredRefs extends Pick<RepairPlan, "steps" | "gone"> {
  /** Every one of them is whole. */
  refs: Map<string, Ref>;
}

export interface RefEvidence {
  state: TrunkState;
  replay: JournalReplay;
  salvage: Salvage;
  segments: SegmentSurvey;
}

/** Decides which refs a repaired trunk has. They are the state's own, unless there are `steps` or something is `gone`. */
export async function recoverRefs(evidence: RefEvidence): Promise<RecoveredRefs> {
  const { state, replay, segments } = evidence;
  const result: RecoveredRefs = { refs: new Map(state.refs), steps: [], gone: [] };
  await setBackBrokenRefs(evidence, result);

  // If the state does not know the segment of a push, that push reused the number of a lost entry.
  for (const update of new Set(segments.orphans.flatMap((id) => replay.pushed.get(id) ?? []))) {
    if (replay.lastFault >= 0) await restoreUpdate(evidence, update, result);
  }
  if (!replay.isExact) await nameUnnamedCommits(evidence, result);
  return result;
}

/** A lost entry may have been the only one to name a commit that is still stored. The clone may know its branch. */
async function nameUnnamedCommits(
  { state, replay, salvage, segments }: RefEvidence,
  result: RecoveredRefs,
): Promise<void> {
  const cloned = [...(await salvage.clonedBranches())];
  const create = (wanted: string | undefined, id: string): void => {
    const isFree =
      wanted && refusalsOf({ ...state, refs: result.refs }, [{ ref: wanted, old: null, new: id }], false).size === 0;
    const ref = isFree ? wanted : rescueRef({ ref: wanted ?? `${BRANCHES}unnamed`, id });
    result.refs.set(ref, { id });
    result.steps.push(`Create ${ref} at ${id}, a commit that no remaining journal entry names.`);
  };
  // If nothing at all is left of the journal, the clone's view of the branches is the best there is.
  if (replay.named.size === 0) {
    const whole = await salvage.whole(cloned.map(([, id]) => id));
    for (const [ref, id] of cloned) if (whole.has(id)) create(ref, id);
  }
  const known = [...replay.named, ...[...result.refs.values()].map(({ id }) => id)];
  const tips = segments.sound.flatMap((segment) => segment.tips);
  for (const id of await salvage.unnamedCommits(tips, known)) create(cloned.find(([, tip]) => tip === id)?.[0], id);
}

async function setBackBrokenRefs({ state, replay, salvage }: RefEvidence, result: RecoveredRefs): Promise<void> {
  const whole = await salvage.whole([...state.refs.values()].map(({ id }) => id));
  for (const [ref, { id }] of state.refs) {
    if (whole.has(id)) continue;
    const earlier = await newestWhole(salvage, replay.values.get(ref) ?? []);
    if (earlier) result.refs.set(ref, earlier);
    else result.refs.delete(ref);
    const outcome = earlier ? `The ref is set back to ${earlier.id}` : "The ref is deleted";
    result.gone.push(`${ref} at ${id} lacks objects that are neither stored nor in this clone. ${outcome}.`);
  }
}

/** A binary search. Each value descends from the one before it, so those with a complete history come first. */
async function newestWhole(salvage: Salvage, values: readonly Ref[]): Promise<Ref | undefined> {
  let [low, high] = [-1, values.length];
  while (high - low > 1) {
    const middle = (low + high) >>> 1;
    if ((await salvage.whole([(values[middle] as Ref).id])).size > 0) low = middle;
    else high = middle;
  }
  return values[low];
}

async function restoreUpdate({ state, salvage }: RefEvidence, update: RefUpdate, result: RecoveredRefs): Promise<void> {
  const { ref, new: id, peeled } = update;
  if (id === null || result.refs.get(ref)?.id === id) return;
  if ((await salvage.whole([id])).size === 0) {
    result.gone.push(`A push of ${id} to ${ref} was cut off from the journal, and some of its objects are lost.`);
    return;
  }
  const fits = refusalsOf({ ...state, refs: result.refs }, [update], false).size === 0;
  const target = fits ? ref : rescueRef({ ref, id });
  result.refs.set(target, peeled ? { id, peeled } : { id });
  result.steps.push(`Set ${target} to ${id}, from a push to ${ref} that was cut off from the journal.`);
}
