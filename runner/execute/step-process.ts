import { delimiter } from "node:path";
import { messageOf } from "../../lib/errors.ts";
import { defaultVariables } from "./contexts.ts";
import {
  createCommandFiles,
  discardCommandFiles,
  type FileCommand,
  parseAssignments,
  readCommandFile,
} from "./file-commands.ts";
import type { Command } from "./process.ts";
import type { ProcessHost } from "./process-host.ts";
import type { StepRun } from "./state.ts";
import { StepOutput } from "./step-output.ts";

/** The variables that the job gives to a step's process, on any host. */
export function stepVariables(run: StepRun): Record<string, string> {
  return { CI: "true", ...run.job.options.access?.env, ...run.env, ...defaultVariables(run) };
}

/** The whole environment of a step's process on the job's own process host. */
export function stepEnvironment(run: StepRun): Record<string, string> {
  const { processHost, paths } = run.job;
  const env = { ...processHost.env, ...stepVariables(run) };
  return { ...env, PATH: [...paths, env.PATH].filter(Boolean).join(delimiter) };
}

/** Runs a step's process, and applies its workflow commands and command files. True if it succeeded. */
export async function runStepProcess(
  run: StepRun,
  command: Command,
  processHost: ProcessHost = run.job.processHost,
): Promise<boolean> {
  const { log, pipe } = run.job;
  const output = new StepOutput(run);
  const onOutput = (bytes: Buffer): Promise<void> | undefined => {
    output.write(bytes);
    return log.pending;
  };
  createCommandFiles(run.files);
  const exited = pipe.run(() => processHost.start(command), { onOutput, signal: run.signal });
  const code = await exited.finally(() => output.end());
  const applied = applyCommandFiles(run);
  discardCommandFiles(run.files);
  if (code !== 0 && !run.signal.aborted) log.annotate("error", `Process completed with exit code ${code}.`);
  return code === 0 && applied && !output.failed;
}

function applyCommandFiles({ job, files, outputs, state }: StepRun): boolean {
  const apply = (command: FileCommand, use: (text: string) => void): boolean => {
    try {
      use(readCommandFile(files, command));
      return true;
    } catch (error) {
      job.log.annotate("error", messageOf(error));
      return false;
    }
  };
  const assign = (command: FileCommand, set: (name: string, value: string) => unknown): boolean =>
    apply(command, (text) => {
      for (const [name, value] of parseAssignments(text, `GITHUB_${command.toUpperCase()}`)) set(name, value);
    });

  // As on GitHub, a summary that cannot be shown does not fail its step.
  apply("step_summary", (text) => job.log.summary(text));
  return [
    assign("env", (name, value) => job.setVariable(name, value)),
    assign("output", (name, value) => Object.assign(outputs, { [name]: value })),
    assign("state", (name, value) => Object.assign(state, { [name]: value })),
    apply("path", (text) => {
      for (const folder of text.split(/\r?\n/)) if (folder !== "") job.addPath(folder);
    }),
  ].every(Boolean);
}

/** Formats `with` or `env` for the group that opens a step's log. */
export function describeValues(heading: string, values: Record<string, string>): string[] {
  const lines = Object.entries(values).flatMap(([name, value]) => (value === "" ? [] : [`  ${name}: ${value}`]));
  return lines.length > 0 ? [`${heading}:`, ...lines] : [];
}
