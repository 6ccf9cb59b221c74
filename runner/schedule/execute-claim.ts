import type { Ci } from "../../lib/ci/ci.ts";
import type { LogWriter } from "../../lib/ci/logs/writer.ts";
import type { ClaimedJob } from "../../lib/ci/waiting.ts";
import { hasCode, messageOf, TrunksError } from "../../lib/errors.ts";
import { isoTime } from "../../lib/time.ts";
import type { SchedulerContext } from "./context.ts";
import type { Assignment, Execute } from "./contract.ts";
import type { Workflows } from "./workflows.ts";

const RETRY_MS = 1000;

type Execution = ClaimedJob & Pick<Assignment, "signal" | "halt"> & { ci: Ci; workflows: Workflows; log: LogWriter };

/** Loads a claimed job's workflow and executes the job. An outage is waited out, and any other error fails the job. */
export async function executeClaim(execution: Execution, { options, lease }: SchedulerContext): ReturnType<Execute> {
  const { ci, workflows, run, job, claim, log, signal, halt } = execution;
  const keptJobs = run.jobs.filter(({ kept }) => kept).map(({ key }) => key);
  const assignment = { repo: ci.trunk.name, jobs: run.jobs, keptJobs, key: job.key, claim: claim.id, signal, halt };
  do {
    try {
      const loaded = await workflows.load(run);
      if ("fault" in loaded) throw new TrunksError("invalid", loaded.fault);
      lease.check();
      if (signal.aborted || halt.aborted) break;
      const [{ workflow }, { retentionDays }, facts] = [loaded, ci.state, workflows.facts(run, loaded.event)];
      return await options.execute({
        ...assignment,
        trunk: ci.trunk,
        workflow,
        run: facts,
        retentionDays,
        reporter: log,
      });
    } catch (error) {
      if (!hasCode(error, "unavailable")) {
        logSetupFailure(log, messageOf(error), isoTime(ci.world.now()));
        return { conclusion: "failure", outputs: {} };
      }
      await ci.world.sleep(RETRY_MS, halt);
    }
  } while (!halt.aborted);
  return { conclusion: "cancelled", outputs: {} };
}

function logSetupFailure(log: LogWriter, message: string, time: string): void {
  const lines = message.split("\n").map((line) => `##[error]${line}`);
  const ended = { status: "completed", conclusion: "failure", started_at: time, completed_at: time } as const;
  log.step({ number: 1, name: "Set up job", ...ended });
  log.annotation({ step: 1, level: "error", message });
  void log.log(1, lines);
}
