import { createHash } from "node:crypto";
import { join } from "node:path";
import { TrunksError } from "../../../lib/errors.ts";
import { evaluate, evaluateStrings } from "../../workflow/evaluate.ts";
import { toText } from "../../workflow/expression.ts";
import { isList } from "../../workflow/template.ts";
import type { Image } from "../containers/engine.ts";
import { mountFlags } from "../containers/host-tools.ts";
import { JOB_ROOT, type StepContainer, translateValues } from "../containers/step-container.ts";
import { splitWords } from "../shell.ts";
import type { StepRun } from "../state.ts";
import { runStepProcess, stepVariables } from "../step-process.ts";
import { actionVariables } from "./inputs.ts";
import type { LoadedAction } from "./load.ts";
import { type DockerRuns, fileInside } from "./metadata.ts";

/** Docker actions may count on this path. */
const WORKSPACE = "/github/workspace";

/** Runs one stage of a Docker action, in a container of its own. True if it succeeded. */
export async function runDockerAction(
  run: StepRun,
  action: LoadedAction,
  runs: DockerRuns,
  inputs: Record<string, string>,
): Promise<boolean> {
  const { job, signal } = run;
  const image = await imageOf(run, action, runs);
  const words = commandOf(run, runs, inputs, image);
  const actionEnv = evaluateStrings(runs.env, { contexts: { inputs } });
  const env = { ...actionEnv, ...stepVariables(run), ...actionVariables(run, inputs) };
  // The engine follows symlinks in a mount's source, and an earlier container may have made the workspace a link.
  const flags = mountFlags({ [WORKSPACE]: job.processHost.hostFile(job.workspace) }, "rw");
  const container = await job.containers.startForSteps({ image, flags, env: {}, signal });
  try {
    const translate = translator(run, container);
    const variables = translateValues(env, translate);
    const command = { words: words.map(translate), cwd: WORKSPACE, env: { ...container.env, ...variables } };
    return await runStepProcess(run, command, container);
  } finally {
    await container.close();
  }
}

async function imageOf({ job, signal }: StepRun, { root, folder }: LoadedAction, runs: DockerRuns): Promise<Image> {
  const { engine, built } = job.containers;
  if (runs.image.startsWith("docker://")) return engine.image({ image: runs.image.slice("docker://".length) }, signal);
  const dockerfile = await fileInside(root, join(folder, runs.image));
  if (!dockerfile) {
    const advice = "runs.image must be the path of a Dockerfile, or docker:// and the name of an image.";
    throw new TrunksError("not_found", `The action has no file ${runs.image}. ${advice}`);
  }
  // The path includes the number of the job's folder, so no concurrent job uses this tag.
  const tag = `localhost/trunks-action:${createHash("sha256").update(dockerfile).digest("hex").slice(0, 16)}`;
  const image = built.get(dockerfile) ?? (await engine.build(dockerfile, tag, signal));
  built.set(dockerfile, image);
  return image;
}

/** The command that `docker run` would start. The action's entrypoint and arguments override those under `with`. */
function commandOf({ stage }: StepRun, runs: DockerRuns, inputs: Record<string, string>, { Config }: Image): string[] {
  const entrypoint = stage === "main" ? runs.entrypoint || inputs.entrypoint : runs[stage]?.entry;
  const own = runs.args && evaluate(runs.args, { contexts: { inputs } });
  const args = isList(own) ? own.map(toText) : splitWords(inputs.args ?? "");
  const words = entrypoint ? [entrypoint, ...args] : [...Config.Entrypoint, ...(args.length > 0 ? args : Config.Cmd)];
  if (words.length > 0) return words;
  throw new TrunksError("invalid", "The image has no entrypoint or command. Give entrypoint or args under with.");
}

/** Translates the paths in a value, from how the job's other steps see them to how this container does. */
function translator({ job }: StepRun, container: StepContainer): (value: string) => string {
  const root = job.processHost.pathOf(job.folder.root);
  return (value) =>
    value
      .replaceAll(job.workspace, WORKSPACE)
      .replaceAll(`${root}/`, `${JOB_ROOT}/`)
      .replaceAll(job.processHost.toolCache, container.toolCache);
}
