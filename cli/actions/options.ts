import { type Command, InvalidArgumentError, Option } from "commander";
import type { Ci } from "../../lib/ci/ci.ts";
import type { RunEvent } from "../../lib/ci/run.ts";
import { TrunksError } from "../../lib/errors.ts";
import type { ExecutorFlags } from "../executor-options.ts";
import { type JsonFlag, type RepoFlags, withJson, withRepo } from "../options.ts";
import { note } from "../print.ts";
import type { SecretFlags } from "../secret-options.ts";

export interface RunFlags extends RepoFlags, JsonFlag {
  id?: string;
}

export interface CommitFlags extends RunFlags {
  sha?: string;
}

/** The flags of `trunks actions run`. */
export interface StartFlags extends RepoFlags, JsonFlag, ExecutorFlags, SecretFlags {
  ref?: string;
  input?: Record<string, string>;
  local?: boolean;
  event?: RunEvent["name"];
  labels?: string[];
  concurrency?: number;
  artifacts?: string;
}

/** A run's id may be an argument or follow `--id`. Either way the action finds it in `flags.id`. */
export function withRun(command: Command, byDefault: string): Command {
  return withJson(withRepo(command))
    .argument("[run]", `the run's id (default: ${byDefault})`)
    .option("--id <run>", "the same as the argument")
    .hook("preAction", () => {
      const [argument] = command.args;
      const { id = argument, sha } = command.opts<CommitFlags>();
      if (argument !== undefined && argument !== id) throw new TrunksError("usage", "give the run only once.");
      if (id !== undefined && sha !== undefined) throw new TrunksError("usage", "give a run or --sha, not both.");
      command.setOptionValue("id", id);
    });
}

/** For a command that is about one run, or else about all those of a commit. */
export function withRunOrCommit(command: Command): Command {
  return withRun(command, "all the runs of the commit that is checked out").option(
    "--sha <commit>",
    "all the runs of this commit, or of the tip of this branch or tag",
    notEmpty,
  );
}

/** An empty value is most often a shell variable that was not set, and must not be taken for the default. */
export function notEmpty(text: string): string {
  if (text === "") throw new InvalidArgumentError("It must not be empty.");
  return text;
}

export function eventOption(description: string): Option {
  const events = ["push", "pull_request", "pull_request_target", "workflow_dispatch", "schedule"];
  return new Option("--event <name>", description).choices(events);
}

/** Runs `work` on the CI of the repo that the flags select. */
export async function usingCi<Result>(flags: RepoFlags, work: (ci: Ci) => Promise<Result>): Promise<Result> {
  const [{ usingTrunk }, { Ci }] = await Promise.all([import("../lazy-trunk.ts"), import("../../lib/ci/ci.ts")]);
  return usingTrunk({ storage: flags.storage, repo: flags.repo }, (trunk) => work(new Ci(trunk)));
}

export async function runOrNewest(ci: Ci, id: string | undefined): Promise<string> {
  if (id !== undefined) return id;
  const [state, { countRuns, idOfNewest }] = await Promise.all([ci.refresh(), import("../../lib/ci/lost-runs.ts")]);
  if (countRuns(state) > 0) return String(idOfNewest(state, 1));
  throw new TrunksError("not_found", `repo "${ci.trunk.name}" has no runs. See why with: trunks actions triggers`);
}

/** Tells the user if no runner is there to take what has just been queued. */
export async function noteIfNoRunner(ci: Ci): Promise<void> {
  const notice = await (await import("../../lib/ci/explain.ts")).noRunnerNotice(ci);
  if (notice) note(notice);
}
