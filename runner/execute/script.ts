import { randomUUID } from "node:crypto";
import { chmodSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { evaluateString } from "../workflow/evaluate.ts";
import type { RunStep } from "../workflow/model.ts";
import { evaluateIn } from "./contexts.ts";
import { defaultShell, parseShell } from "./shell.ts";
import type { StepRun } from "./state.ts";
import { describeValues, runStepProcess, stepEnvironment } from "./step-process.ts";

/** Runs a `run:` step. True if it succeeded. */
export async function runScript(run: StepRun, step: RunStep): Promise<boolean> {
  const { job, frame } = run;
  // A job's `defaults` do not apply inside composite actions.
  const defaults = frame.path.length === 0 ? job.defaults : {};
  const { script, shellLine, directory } = await evaluateIn(run, (scope) => ({
    script: evaluateString(step.run, scope),
    shellLine: evaluateString(step.shell, scope) || defaults.shell || defaultShell(job.processHost.shell),
    directory: evaluateString(step.workingDirectory, scope) || defaults.workingDirectory || ".",
  }));
  const shell = parseShell(shellLine);
  const details = [script.trimEnd(), `shell: ${shell.words.join(" ")}`, ...describeValues("env", run.env)];
  job.log.group(scriptTitle(script), details);

  const file = job.folder.path("runner", randomUUID() + shell.extension);
  writeFileSync(file, shell.wrap(script));
  chmodSync(file, 0o755);
  const words = shell.words.map((word) => word.replaceAll("{0}", () => job.processHost.pathOf(file)));
  return runStepProcess(run, { words, cwd: resolve(job.workspace, directory), env: stepEnvironment(run) });
}

export function scriptTitle(script: string): string {
  return `Run ${script.trim().split("\n", 1)[0]}`;
}
