import { existsSync } from "node:fs";
import { join } from "node:path";
import { TrunksError } from "../../../lib/errors.ts";
import { packageRoot } from "../../../lib/installation.ts";
import type { StepRun } from "../state.ts";
import { runStepProcess, stepEnvironment } from "../step-process.ts";
import { actionVariables } from "./inputs.ts";
import type { LoadedAction } from "./load.ts";
import type { NodeRuns } from "./metadata.ts";
import { findActionNode } from "./node.ts";
import { pullFilesVariables } from "./pull-files.ts";

/** Runs one stage of a JavaScript action. True if it succeeded. */
export async function runJavaScriptAction(
  run: StepRun,
  { folder, root }: LoadedAction,
  runs: NodeRuns,
  inputs: Record<string, string>,
): Promise<boolean> {
  const { processHost, workspace, log } = run.job;
  const entry = (run.stage !== "main" && runs[run.stage]?.entry) || runs.main;
  const script = join(folder, entry);
  if (!existsSync(script)) {
    throw new TrunksError("not_found", `The action has no file ${entry}. Was it built, and the result committed?`);
  }
  const env = { ...stepEnvironment(run), ...actionVariables(run, inputs), ...pullFilesVariables(run) };
  // The built-in actions run on every Node that a runner does.
  const node = root === packageRoot() ? processHost.node : await findActionNode(run, runs.version);
  const words = [...(node ?? processHost.node), processHost.pathOf(script)];
  const succeeded = await runStepProcess(run, { words, cwd: workspace, env });
  if (!succeeded && !node && !run.signal.aborted) {
    const wanted = `Node ${runs.version}`;
    const cause = `The action asks for ${wanted} but ran on Node ${process.versions.node}, which may be why it failed.`;
    const remedy = `Give the runner ${wanted} with --action-node PATH, or install it with an earlier setup-node step.`;
    log.annotate("warning", `${cause} ${remedy}`);
  }
  return succeeded;
}
