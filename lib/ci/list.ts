import { posix } from "node:path";
import { TrunksError } from "../errors.ts";
import { BRANCHES, shortName } from "../git/ref-name.ts";
import { type List, listOf, type PageOptions, pageBounds, pageOf } from "../page.ts";
import type { Ci } from "./ci.ts";
import { countRuns, idOfNewest } from "./lost-runs.ts";
import { readPage } from "./records.ts";
import { ACTIVE, STATUSES } from "./results.ts";
import { type RunRow, rowOf } from "./run.ts";
import { type CiState, pageOfRun } from "./state.ts";
import { type Run, runStatusOf, viewRun } from "./view.ts";

export interface RunFilter {
  /** A workflow's name, path or file name. */
  workflow?: string;
  /** A branch, a tag or a full ref name. */
  ref?: string;
  /** A branch's name. Unlike `ref`, it never matches a tag. Both match the runs of the branch's pull requests. */
  branch?: string;
  /** A status or a conclusion. */
  status?: string;
  /** A commit's id, or its start. */
  sha?: string;
  event?: string;
}

/** A search goes back this many runs at a time. */
const SEARCH_RUNS = 1000;

/**
 * Runs, newest first. The cost does not grow with the history. A filter looks at a thousand runs at a time until the
 * page is full, and `total_count` is then the number of matches so far.
 */
export async function listRuns(ci: Ci, options: RunFilter & PageOptions = {}): Promise<List<Run>> {
  const { workflow, ref, branch, status, sha, event } = options;
  const { limit, offset } = pageBounds(options);
  if (status && !STATUSES.includes(status)) {
    throw new TrunksError("invalid", `the status must be one of ${STATUSES.join(", ")}, not "${status}".`);
  }
  const state = await ci.refresh();
  const view = (row: RunRow): Run => viewRun(ci.trunk.name, row);
  if (workflow || ref || branch || status || sha || event) {
    const rows = await search(ci, state, options, offset + limit + 1);
    if (branch && rows.length === 0) await requireBranch(ci, state, branch);
    return pageOf(rows.map(view), options);
  }
  const rows = await rowsBetween(ci, state, idOfNewest(state, offset + limit), idOfNewest(state, offset));
  return listOf(rows.map(view), countRuns(state), options);
}

/** A branch that has been deleted still has its runs. A name that has neither is a mistake. */
async function requireBranch(ci: Ci, state: CiState, branch: string): Promise<void> {
  const { name, state: trunk } = ci.trunk;
  if (trunk.refs.has(BRANCHES + branch) || (await search(ci, state, { branch }, 1)).length > 0) return;
  throw new TrunksError("not_found", `repo "${name}" has no branch "${branch}", and no run of one.`);
}

/** The commit that a run tests. For a pull request that is its head, not the test merge or the base. */
export function commitOfRun({ pullRequest, sha }: RunRow): string {
  return pullRequest?.headSha ?? sha;
}

/** The branch or tag that a run tests. For a pull request that is its head. */
export function refOfRun({ pullRequest, ref }: RunRow): string {
  return pullRequest ? BRANCHES + pullRequest.head : ref;
}

/** The runs of some commits, newest first. Once each has a run, the search ends at a thousand runs without one. */
export async function runsOfCommits(ci: Ci, state: CiState, shas: ReadonlySet<string>): Promise<RunRow[]> {
  const found: RunRow[] = [];
  for (let end = state.nextRun; end > state.firstRun && shas.size > 0; end -= SEARCH_RUNS) {
    const rows = (await rowsBetween(ci, state, end - SEARCH_RUNS, end)).filter((row) => shas.has(commitOfRun(row)));
    if (rows.length === 0 && new Set(found.map(commitOfRun)).size === shas.size) break;
    found.push(...rows);
  }
  return found;
}

async function search(ci: Ci, state: CiState, filter: RunFilter, enough: number): Promise<RunRow[]> {
  const isWanted = (row: RunRow): boolean => matches(row, filter);
  if (ACTIVE.includes(filter.status ?? "")) return state.runs.map(rowOf).filter(isWanted).sort(newestFirst);
  const found: RunRow[] = [];
  for (let end = state.nextRun; end > state.firstRun && found.length < enough; end -= SEARCH_RUNS) {
    found.push(...(await rowsBetween(ci, state, end - SEARCH_RUNS, end)).filter(isWanted));
  }
  return found;
}

/** The runs from `start` up to, but without, `end`; newest first. */
async function rowsBetween(ci: Ci, state: CiState, start: number, end: number): Promise<RunRow[]> {
  const isInside = ({ id }: { id: number }): boolean => id >= start && id < end;
  const pages = state.pages
    .map(([page]) => page)
    .filter((page) => page >= pageOfRun(start) && page <= pageOfRun(end - 1));
  const indexed = await Promise.all(pages.map((page) => readPage(ci, state, page)));
  const rows = [...indexed.flat(), ...state.archived, ...state.runs.filter(isInside).map(rowOf)].filter(isInside);
  return [...new Map(rows.map((row) => [row.id, row])).values()].sort(newestFirst);
}

function newestFirst(one: RunRow, other: RunRow): number {
  return other.id - one.id;
}

function matches(row: RunRow, { workflow, ref, branch, status, sha, event }: RunFilter): boolean {
  const { base, name } = posix.parse(row.workflow);
  const names = [row.name, row.workflow, base, name].map((spelling) => spelling.toLowerCase());
  const refs = [refOfRun(row), shortName(refOfRun(row)), ...(row.ref.startsWith("refs/pull/") ? [row.ref] : [])];
  return (
    (!workflow || names.includes(workflow.toLowerCase())) &&
    (!ref || refs.includes(ref)) &&
    (!branch || BRANCHES + branch === refOfRun(row)) &&
    (!status || status === runStatusOf(row) || status === row.conclusion) &&
    (!sha || commitOfRun(row).startsWith(sha.toLowerCase())) &&
    (!event || event === row.event)
  );
}
