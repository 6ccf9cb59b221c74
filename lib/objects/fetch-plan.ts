import type { Segment } from "./segment.ts";

/** A segment up to this size is taken whole even if the clone holds part of it: one request beats several. */
const CHEAP_BYTES = 128 * 1024;

export interface FetchPlan {
  /** Segments to download whole, oldest first. They may also hold objects that no want leads to. */
  whole: Segment[];
  /** Ids to fetch object by object, because the clone already has part of their segments. */
  picks: string[];
}

export interface FetchPlanInput {
  /** The live `objects` segments, oldest first. */
  segments: readonly Segment[];
  wants: readonly string[];
  /** Those of the wants, and of the segments' tips, roots and bases, that the clone holds. */
  held: ReadonlySet<string>;
  /** Which of the ids a segment holds, by its index. */
  lookUp(ids: readonly string[], segment: Segment): Promise<ReadonlySet<string>>;
}

/** Chooses segments by following the wants through each segment's bases, until it reaches what the clone has. */
export async function planFetch({ segments, wants, held, lookUp }: FetchPlanInput): Promise<FetchPlan> {
  const byTip = new Map<string, Segment>();
  for (const segment of segments.toReversed()) for (const id of segment.tips) byTip.set(id, segment);
  const whole = new Set<Segment>();
  const picks = new Set<string>();
  const needed = new Set<string>();

  const take = (id: string, segment: Segment): string[] => {
    if (whole.has(segment)) return [];
    if (segment.pack.bytes > CHEAP_BYTES && segment.roots.some((root) => held.has(root))) {
      picks.add(id);
      return [];
    }
    whole.add(segment);
    return segment.bases;
  };

  for (let next = [...wants]; next.length > 0; ) {
    // Ids that are not tips need an index look-up. They go last, since by then their segment is usually chosen.
    const inside: string[] = [];
    for (const id of next) {
      if (held.has(id) || needed.has(id)) continue;
      needed.add(id);
      const segment = byTip.get(id);
      if (segment) for (const base of take(id, segment)) next.push(base);
      else inside.push(id);
    }
    const others =
      inside.length > 0
        ? segments.filter((segment) => !whole.has(segment) && !segment.tips.every((id) => held.has(id)))
        : [];
    const found = await Promise.all(others.map((segment) => lookUp(inside, segment)));
    next = others.flatMap((segment, index) => [...(found[index] ?? [])].flatMap((id) => take(id, segment)));
  }

  return { whole: segments.filter((segment) => whole.has(segment)), picks: [...picks] };
}
