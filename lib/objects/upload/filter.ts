import { TrunksError } from "../../errors.ts";
import { OBJECT_TYPES, type ObjectType } from "../object.ts";

/** What a partial clone takes, besides the objects that it asks for by id. */
export interface ObjectFilter {
  /** Only trees and blobs at a depth below this are sent. A commit's tree is at depth 0. */
  depth: number;
  /** Only blobs smaller than this are sent. */
  blobLimit: number;
  types: readonly ObjectType[];
}

export const NO_FILTER: ObjectFilter = {
  depth: Number.POSITIVE_INFINITY,
  blobLimit: Number.POSITIVE_INFINITY,
  types: OBJECT_TYPES,
};

const MAX_NESTING = 8;

/** Reads the value of `--filter`. */
export function parseFilter(spec: string, nesting: number = 0): ObjectFilter {
  if (spec === "blob:none") return { ...NO_FILTER, blobLimit: 0 };

  const [, kind, digits, unit = ""] = /^(blob:limit=|tree:)(\d{1,20})([kmgKMG]?)$/.exec(spec) ?? [];
  const amount = Number(digits) * 1024 ** ["", "k", "m", "g"].indexOf(unit.toLowerCase());
  if (kind) return kind === "tree:" ? { ...NO_FILTER, depth: amount } : { ...NO_FILTER, blobLimit: amount };

  const type = OBJECT_TYPES.find((known) => spec === `object:type=${known}`);
  if (type) return { ...NO_FILTER, types: [type] };

  if (spec.startsWith("combine:") && nesting < MAX_NESTING) {
    const parts = spec.slice("combine:".length).split("+");
    return parts.map((part) => parseFilter(unescaped(part), nesting + 1)).reduce(intersectFilters);
  }
  const known = "blob:none, blob:limit=SIZE, tree:DEPTH or object:type=TYPE";
  const message = `the filter ${JSON.stringify(spec.slice(0, 80))} is not supported. Use ${known}.`;
  throw new TrunksError("unsupported", message);
}

function unescaped(text: string): string {
  return text.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

function intersectFilters(one: ObjectFilter, other: ObjectFilter): ObjectFilter {
  return {
    depth: Math.min(one.depth, other.depth),
    blobLimit: Math.min(one.blobLimit, other.blobLimit),
    types: one.types.filter((type) => other.types.includes(type)),
  };
}
