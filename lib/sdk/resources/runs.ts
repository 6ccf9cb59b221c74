import { Ci } from "../../ci/ci.ts";
import { dispatch } from "../../ci/dispatch.ts";
import { listRuns } from "../../ci/list.ts";
import { streamLogs } from "../../ci/logs/read.ts";
import type { Run, RunDetails } from "../../ci/shapes.ts";
import { getRun, waitForRun } from "../../ci/show.ts";
import { TrunksError } from "../../errors.ts";
import { refuseUnknown } from "../../options.ts";
import type { List, PageOptions } from "../../page.ts";
import { isoTime } from "../../time.ts";
import { branchRef, selectTrunk } from "../../trunk/index.ts";
import type { ClientScope, InRepo, LogLine } from "../types.ts";
import { actorIn, usingRepo } from "./scope.ts";

export interface RunQuery extends InRepo, PageOptions {
  /** A workflow's name, path or file name. */
  workflow?: string;
  /** A branch, a tag or a full ref name. */
  ref?: string;
  /** A branch's name. Unlike `ref`, it never matches a tag. Both match the runs of the branch's pull requests. */
  branch?: string;
  /** A status or a conclusion. */
  status?: Run["status"] | NonNullable<Run["conclusion"]>;
  /** A commit's id, or its start. */
  sha?: string;
  event?: Run["event"];
}

export interface RunDispatchOptions extends InRepo {
  /** A workflow's name, path or file name. */
  workflow: string;
  /** A branch or tag. Default: the default branch. */
  ref?: string;
  inputs?: Record<string, string | number | boolean>;
}

export interface RunLogOptions extends InRepo {
  id: string;
  /** The id or name of a job, or of a matrix. Default: every job. */
  job?: string;
  /** Only the steps that failed, of the jobs that failed. */
  failed?: boolean;
  /** Default: the newest. */
  attempt?: number;
  /** Go on until the run has ended, or the signal fires. */
  follow?: boolean;
  signal?: AbortSignal;
}

export class Runs {
  readonly #scope: ClientScope;

  constructor(scope: ClientScope) {
    this.#scope = scope;
  }

  /** Newest first. The runs of a push appear once a runner has seen it. */
  list(query: RunQuery = {}): Promise<List<Run>> {
    return this.#using(query, ["workflow", "ref", "branch", "status", "sha", "event", "limit", "offset"], (ci) => {
      if (query.branch !== undefined) branchRef(query.branch);
      return listRuns(ci, query);
    });
  }

  get(options: InRepo & { id: string; attempt?: number }): Promise<RunDetails> {
    return this.#using(options, ["id", "attempt"], (ci) => getRun(ci, String(options.id), options));
  }

  /** Starts a workflow that has `on: workflow_dispatch`. If it or the inputs are wrong, the run fails and says why. */
  async dispatch(options: RunDispatchOptions): Promise<Run> {
    const { workflow, ref, inputs: given = {} } = options;
    if (typeof workflow !== "string" || workflow === "") throw new TrunksError("invalid", "say which workflow to run.");
    const inputs = Object.fromEntries(Object.entries(given).map(([name, value]) => [name, String(value)]));
    const { name: actor } = await actorIn(this.#scope);
    return this.#using(options, ["workflow", "ref", "inputs"], (ci) => dispatch(ci, { workflow, ref, inputs, actor }));
  }

  /** Resolves once the run has completed, whatever its conclusion. After `timeout` milliseconds it throws `timed_out`. */
  wait(options: InRepo & { id: string; timeout?: number; signal?: AbortSignal }): Promise<RunDetails> {
    return this.#using(options, ["id", "timeout", "signal"], (ci) => waitForRun(ci, String(options.id), options));
  }

  async *logs(options: RunLogOptions): AsyncGenerator<LogLine> {
    refuseUnknown(options, ["id", "job", "failed", "attempt", "follow", "signal", "repo"]);
    const trunk = await selectTrunk({ ...this.#scope, repo: options.repo ?? this.#scope.repo });
    try {
      await trunk.require();
      for await (const { job, jobAttempt: attempt, lines } of streamLogs(new Ci(trunk), String(options.id), options)) {
        for (const { step, time, text } of lines) yield { job, attempt, step, time: isoTime(time), text };
      }
    } finally {
      await trunk.storage.close();
    }
  }

  #using<Result>(options: InRepo, known: readonly string[], work: (ci: Ci) => Promise<Result>): Promise<Result> {
    return usingRepo(this.#scope, options, known, (trunk) => work(new Ci(trunk)));
  }
}
