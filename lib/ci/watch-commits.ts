import type { Ci } from "./ci.ts";
import { type CommitResult, combineResults, commitResults, isFinal } from "./commit-result.ts";
import { findRun } from "./records.ts";
import { FOLLOW_MS, readRunDetails } from "./show.ts";
import type { CiState } from "./state.ts";
import type { Job, Run, RunDetails } from "./view.ts";

/** A push that no runner consumes expires without a journal entry, so the search is repeated this often anyway. */
const RECHECK_MS = 60_000;

export interface CommitProgress extends CommitResult {
  runs: RunDetails[];
}

/** What has ended is not read again. */
interface KnownAttempt {
  endedJobs: Map<string, Job>;
  details?: RunDetails;
}

/** Yields the result of some commits at each poll, until it is final. Runs that start meanwhile are included. */
export async function* watchCommits(ci: Ci, shas: readonly string[]): AsyncGenerator<CommitProgress> {
  const attempts = new Map<string, KnownAttempt>();
  const readDetails = async ({ id, attempt }: Run): Promise<RunDetails> => {
    const known: KnownAttempt = attempts.get(`${id} ${attempt}`) ?? { endedJobs: new Map() };
    attempts.set(`${id} ${attempt}`, known);
    if (known.details?.status === "completed") return known.details;
    known.details = await readRunDetails(ci, (await findRun(ci, ci.state, id)).run, known.endedJobs);
    return known.details;
  };
  const version = (state: CiState): string => `${outlineOfState(state)} ${Math.floor(ci.world.elapsed() / RECHECK_MS)}`;
  for (;;) {
    await ci.trunk.require();
    const result = combineResults(await commitResults(ci, shas));
    const searched = version(ci.state);
    do {
      yield { ...result, runs: await Promise.all(result.runs.map(readDetails)) };
      if (isFinal(result)) return;
      await ci.world.sleep(FOLLOW_MS);
    } while (version(await ci.refresh()) === searched);
  }
}

/** Changes when a push is consumed or a run starts or ends. Only then is the search for runs worth repeating. */
function outlineOfState({ cursor, pullCursor, nextRun, runs }: CiState): string {
  const unfinished = runs.flatMap(({ id, attempt, completedAt }) => (completedAt === null ? [[id, attempt]] : []));
  return JSON.stringify([cursor, pullCursor, nextRun, unfinished]);
}
