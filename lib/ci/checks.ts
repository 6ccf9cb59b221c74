import { messageOf } from "../errors.ts";
import type { Ci } from "./ci.ts";
import { type CommitResult, commitResults, resultOfRuns } from "./commit-result.ts";
import type { Checks } from "./shapes.ts";

/** A list of branches must stay quick even when no runner has consumed pushes for a long time. */
const MAX_UNSEEN_ENTRIES = 256;
const MAX_NAMED_RUNS = 3;

/**
 * The result of each commit in short, to show beside a branch. There is none in a repo that does not use CI. If the
 * runs cannot be read, that is the answer: the branches are still worth listing.
 */
export async function readChecks(ci: Ci, shas: readonly string[]): Promise<(Checks | undefined)[]> {
  try {
    const results = await commitResults(ci, shas, { maxEntries: MAX_UNSEEN_ENTRIES });
    return results.map((result) => (result.state === "none" && ci.state.nextRun === 1 ? undefined : checksOf(result)));
  } catch (error) {
    return shas.map(() => ({ state: "unknown", message: `unknown: ${messageOf(error)}`, runs: [] }));
  }
}

export function checksOf(result: CommitResult): Checks {
  const notes = new Set(
    result.runs.flatMap(({ workflow, note }) => (!note ? [] : result.runs.length > 1 ? `${note} (${workflow})` : note)),
  );
  return {
    state: result.state,
    message: [describeState(result), ...notes].join(", "),
    runs: result.runs.map(({ id }) => id),
  };
}

/** `failure: run 3 of ci`. Runs are named only where someone may want to look at them. */
function describeState({ state, runs, conflict }: CommitResult): string {
  if (state === "conflict") return `not tested: ${conflict}`;
  if (state === "none") return "no run";
  if (state === "success") return "success";
  if (state === "skipped") return "skipped: no job ran";
  const deciding = runs.filter((run) => resultOfRuns([run], true).state === state).reverse();
  if (deciding.length === 0) return "pending: no runner has seen its push yet";
  const named = deciding.slice(0, MAX_NAMED_RUNS).map(({ id, workflow }) => `run ${id} of ${workflow}`);
  const more = deciding.length - named.length;
  return `${state}: ${named.join(", ")}${more > 0 ? ` and ${more} more` : ""}`;
}
