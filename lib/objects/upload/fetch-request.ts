import { TrunksError } from "../../errors.ts";
import { isObjectId } from "../object.ts";
import type { RepoView } from "../repo-view.ts";
import { NO_FILTER, type ObjectFilter, parseFilter } from "./filter.ts";
import { protocolError } from "./pkt-line.ts";
import { hasFlag, rejectUnknownArguments, type UploadRequest, valuesOf } from "./request.ts";

/** Where the client wants its history to end. */
export type Deepening =
  /** A number of commits, counted from the wants or from the client's present shallow commits. */
  | { by: "depth" | "relative depth"; depth: number }
  /** At a date, or where the history of other refs begins, whichever comes first. */
  | { by: "range"; since: number | undefined; exclude: string[] };

export interface FetchRequest {
  wants: string[];
  haves: string[];
  /** The client has these commits without their parents. */
  shallow: string[];
  deepening: Deepening | undefined;
  filter: ObjectFilter;
  /** The client has finished sending `have` lines. */
  done: boolean;
  includeTags: boolean;
  showProgress: boolean;
}

const FLAGS = ["done", "thin-pack", "ofs-delta", "no-progress", "include-tag", "deepen-relative", "wait-for-done"];
const VALUES = ["want", "have", "shallow", "deepen", "deepen-since", "deepen-not", "filter"];

export function parseFetchRequest(request: UploadRequest, state: RepoView): FetchRequest {
  rejectUnknownArguments(request, [...FLAGS, ...VALUES]);
  const ids = (name: string): string[] => {
    const values = [...new Set(valuesOf(request, name))];
    const bad = values.find((value) => !isObjectId(state.objectFormat, value));
    if (bad !== undefined) throw protocolError(`${JSON.stringify(bad.slice(0, 80))} is no ${state.objectFormat} id`);
    return values;
  };
  const [filter] = valuesOf(request, "filter");
  return {
    wants: ids("want"),
    haves: ids("have"),
    shallow: ids("shallow"),
    deepening: parseDeepening(request, state),
    filter: filter === undefined ? NO_FILTER : parseFilter(filter),
    done: hasFlag(request, "done"),
    includeTags: hasFlag(request, "include-tag"),
    showProgress: !hasFlag(request, "no-progress"),
  };
}

function parseDeepening(request: UploadRequest, state: RepoView): Deepening | undefined {
  const [depth, since] = ["deepen", "deepen-since"].map((name) => {
    const [value] = valuesOf(request, name);
    if (value !== undefined && !/^\d{1,15}$/.test(value)) throw protocolError(`${name} takes a whole number`);
    return Number(value) || undefined;
  });
  const exclude = valuesOf(request, "deepen-not").map((name) => resolveRef(state, name));
  const isRange = since !== undefined || exclude.length > 0;
  if (depth === undefined) return isRange ? { by: "range", since, exclude } : undefined;
  if (isRange) throw new TrunksError("invalid", "a depth cannot be used with --shallow-since or --shallow-exclude.");
  return { by: hasFlag(request, "deepen-relative") ? "relative depth" : "depth", depth };
}

/** By the rules of gitrevisions(7). */
function resolveRef({ refs, defaultBranch }: RepoView, name: string): string {
  const spellings = ["", "refs/", "refs/tags/", "refs/heads/", "refs/remotes/"].map((prefix) => prefix + name);
  const candidates = name === "HEAD" ? [defaultBranch ?? name] : [...spellings, `refs/remotes/${name}/HEAD`];
  const [ref, other] = candidates.flatMap((candidate) => refs.get(candidate) ?? []);
  if (ref && !other) return ref.peeled ?? ref.id;
  const problem = ref ? "names more than one ref. Give its full name" : "is not a branch or tag of this repo";
  throw new TrunksError("invalid", `--shallow-exclude: ${JSON.stringify(name.slice(0, 200))} ${problem}.`);
}
