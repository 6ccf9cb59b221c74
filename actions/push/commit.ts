import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { info } from "@actions/core";
import { TrunksError } from "../../lib/errors.ts";
import { addAll } from "../../lib/git/add-all.ts";
import { requireSuccess, type StepGit } from "../step/step-git.ts";

/** A job has no Git identity unless a step has set one. The default is the user who started the run. */
export async function withIdentity(git: StepGit): Promise<StepGit> {
  const [name, email] = await Promise.all([git.ask(["config", "user.name"]), git.ask(["config", "user.email"])]);
  const { GITHUB_ACTOR: actor, EMAIL: address } = process.env;
  return git.with({
    config: { "user.name": name || actor || "Trunks", "user.email": email || address || "job@trunks.invalid" },
  });
}

export async function commitChanges(git: StepGit, message: string, stepFolder: string): Promise<void> {
  const paths = await conflictingPaths(git);
  if (paths.length > 0) {
    throw new TrunksError("conflict", `An earlier step left conflicts in ${paths.join(", ")}. Nothing was pushed.`);
  }
  requireSuccess(["add"], await addAll((args) => git.attemptSilently(args)));
  if ((await git.ask(["diff", "--cached", "--quiet"])) !== undefined) return info("There are no changes to commit.");
  // The command is shown in the log, where a line of the message could pass for a workflow command.
  const file = join(stepFolder, "message");
  await writeFile(file, message);
  await git.run(["commit", "--quiet", "--file", file]);
}

export function conflictingPaths(git: StepGit): Promise<string[]> {
  return git.with({ config: { "core.quotePath": "false" } }).lines(["diff", "--name-only", "--diff-filter=U"]);
}
