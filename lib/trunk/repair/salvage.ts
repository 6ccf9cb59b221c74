import type { Repository } from "../../git/repository.ts";
import type { LargeBlob, SegmentDraft } from "../../objects/segment.ts";
import type { ObjectSource } from "../../objects/source.ts";
import type { SegmentSurvey } from "./survey-segments.ts";

export interface SalvageRequest {
  /** Its segments are the live ones, whether sound or not. */
  source: ObjectSource;
  segments: SegmentSurvey;
  /** The objects that the live segments should hold, with all that those lead to. */
  roots: readonly string[];
  clone?: Repository;
  folder: string;
}

/** Every object that can still be found: in the live segments, in what else is stored, and in the user's clone. */
export interface Salvage {
  /** The live segments alone hold all that they should. */
  readonly isIntact: boolean;
  /** Those of the ids that are whole, which means that they and every object reachable from them were found. */
  whole(ids: readonly string[]): Promise<Set<string>>;
  /** The newest whole commits among `tips` and in the orphan segments, less any that one of `known` leads to. */
  unnamedCommits(tips: readonly string[], known: readonly string[]): Promise<string[]>;
  /** Where the trunk's branches were when the clone last fetched them, by full name. */
  clonedBranches(): Promise<Map<string, string>>;
  /**
   * Stores a segment for each layer of whole roots, and any chunks that the sound `chunks` segments lack. Gives the
   * large blobs that are referred to.
   */
  pack(layers: readonly (readonly string[])[], store: (draft: SegmentDraft) => Promise<void>): Promise<LargeBlob[]>;
}

export type Salvager = (request: SalvageRequest) => Promise<Salvage>;
