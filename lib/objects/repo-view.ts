import type { ObjectFormat, Segment } from "./segment.ts";

interface RefTarget {
  id: string;
  /** The object that an annotated tag points to. */
  peeled?: string;
}

/** What a fetch needs to know about a repo at one moment. A `TrunkState` satisfies it. */
export interface RepoView {
  id: string;
  /** How many garbage collections there have been. */
  epoch: number;
  objectFormat: ObjectFormat;
  /** Every ref by its full name, including the hidden ones. */
  refs: ReadonlyMap<string, RefTarget>;
  defaultBranch: string | null;
  /** The live segments, oldest first. */
  segments: readonly Segment[];
}

/** Refs under here are Trunks' own. They keep their objects alive, but Git is not told of them and cannot push them. */
export const HIDDEN_REFS = "refs/trunks/";

export function isHidden(ref: string): boolean {
  return `${ref}/`.startsWith(HIDDEN_REFS);
}

/** The refs that Git is told of, sorted by name. */
export function advertisedRefs({ refs }: Pick<RepoView, "refs">): [string, RefTarget][] {
  const names = [...refs.keys()].filter((name) => !isHidden(name)).sort();
  return names.map((name) => [name, refs.get(name) as RefTarget]);
}
