import { isBranchOrTag } from "../../git/ref-name.ts";
import { type FetchPlanInput, planFetch } from "../../objects/fetch-plan.ts";
import type { Segment, SegmentOutline } from "../../objects/segment.ts";
import { bytesOf } from "../../objects/segment-bytes.ts";
import type { TrunkState } from "../state.ts";

/** A merge is due each time this many more small segments have gathered. */
export const MERGE_EVERY = 16;

/** A pusher waits for the merge that it starts, so segments from this size up are left to `check --clean`. */
const SMALL_BYTES = 32 * 1024 * 1024;
const MAX_MERGE_BYTES = 2 * SMALL_BYTES;

/** A collection that has not ended after this long is taken for dead. Being wrong only makes it start again. */
const HOLD_MS = 6 * 60 * 60 * 1000;

/** The small segments of a kind that no collection is working on. */
export function mergeable({ segments, hold }: TrunkState, kind: Segment["kind"], now: number): Segment[] {
  const held = new Set(hold && now - hold.time < HOLD_MS ? hold.segments : []);
  return segments.filter((segment) => segment.kind === kind && bytesOf(segment) < SMALL_BYTES && !held.has(segment.id));
}

/** Only the push that fills a batch merges it, so that many writers do not all do the same work. */
export function isMergeDue(candidates: readonly Segment[], added: readonly Segment[]): boolean {
  const before = candidates.filter((segment) => !added.some(({ id }) => id === segment.id)).length;
  return Math.floor(candidates.length / MERGE_EVERY) > Math.floor(before / MERGE_EVERY);
}

/** Segments to swap for one, or for two if a plain clone needs only part of them. */
export interface MergePlan {
  inputs: readonly Segment[];
  /** The ids from which a plain clone may reach into the inputs. If they hold none of these, they are not split. */
  wanted: readonly string[];
}

/**
 * Merges the `objects` segments that a plain clone downloads apart from those that it does not: saves, test merges, and
 * commits that were overwritten. One merge of both kinds would make every later clone download them all.
 */
export async function planMerges(
  state: TrunkState,
  candidates: readonly Segment[],
  lookUp: FetchPlanInput["lookUp"],
): Promise<MergePlan[]> {
  if (candidates.some(({ kind }) => kind === "chunks")) return [{ inputs: chooseMerge(candidates), wanted: [] }];
  const segments = state.segments.filter(({ kind }) => kind === "objects");
  const wants = [...state.refs].flatMap(([name, { id }]) => (isBranchOrTag(name) ? id : []));
  const { whole } = await planFetch({ segments, wants, held: new Set(), lookUp });
  const inputs = chooseMerge(candidates.filter((segment) => whole.includes(segment)));
  const bases = whole.flatMap((segment) => (inputs.includes(segment) ? [] : segment.bases));
  return [
    { inputs, wanted: [...wants, ...bases] },
    { inputs: chooseMerge(candidates.filter((segment) => !whole.includes(segment))), wanted: [] },
  ].filter((plan) => plan.inputs.length > 1);
}

/**
 * Leaves out each largest segment that outweighs all smaller ones together. So sizes stay geometric, a byte is copied
 * about log(n) times, and about log(n) segments are left.
 */
export function chooseMerge(candidates: readonly Segment[]): Segment[] {
  const chosen = candidates.toSorted((a, b) => bytesOf(a) - bytesOf(b));
  let total = chosen.reduce((sum, segment) => sum + bytesOf(segment), 0);
  for (let largest = chosen.at(-1); largest && chosen.length > 2; largest = chosen.at(-1)) {
    if (total <= MAX_MERGE_BYTES && 2 * bytesOf(largest) <= total) break;
    total -= bytesOf(largest);
    chosen.pop();
  }
  return candidates.filter((segment) => chosen.includes(segment));
}

/** What a merger finds out about the pack that it wrote. */
export interface MergedContents {
  /** Those of the inputs' bases that the new pack holds. */
  inside: ReadonlySet<string>;
  /** The parents of its commits. A base need not be one: the SDK also builds on commits that it has rebased away from. */
  parents: ReadonlySet<string>;
}

/** The outline of the segment that `inputs` merge into. */
export function mergedOutline(
  state: TrunkState,
  inputs: readonly Segment[],
  { inside, parents }: MergedContents,
): SegmentOutline {
  // A tip that is another commit's parent stays reachable. It is listed only if a ref or another segment points at it.
  const asked = new Set<string>();
  for (const { id } of state.refs.values()) asked.add(id);
  for (const segment of state.segments) if (!inputs.includes(segment)) for (const id of segment.bases) asked.add(id);
  const tips = inputs.flatMap(({ tips }) => tips).filter((id) => !parents.has(id) || asked.has(id));
  const bases = inputs.flatMap(({ bases }) => bases).filter((id) => !inside.has(id));
  const outermost = inputs.filter(({ bases }) => bases.length === 0 || bases.some((id) => !inside.has(id)));
  const roots = outermost.flatMap(({ roots }) => roots);
  return { tips: [...new Set(tips)], roots: [...new Set(roots)], bases: [...new Set(bases)] };
}
