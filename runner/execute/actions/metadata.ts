import { readFile, realpath, stat } from "node:fs/promises";
import { join, posix } from "node:path";
import { TrunksError } from "../../../lib/errors.ts";
import { isInside } from "../../../lib/paths.ts";
import type { WorkflowStep } from "../../workflow/model.ts";
import { checkSchema } from "../../workflow/schema.ts";
import { readSteps } from "../../workflow/steps.ts";
import {
  errorAt,
  type FilePosition,
  field,
  mapEntries,
  scalar,
  type Template,
  textOf,
  WorkflowError,
} from "../../workflow/template.ts";
import { readYaml } from "../../workflow/yaml.ts";

/** How deeply composite actions may be nested. */
export const MAX_ACTION_DEPTH = 10;

/** A `pre` or `post`: a script of a JavaScript action, or an entrypoint of a Docker action. */
export interface Hook {
  entry: string;
  if: Template;
}

export interface NodeRuns {
  using: "node";
  /** The major version of Node that the action asks for. */
  version: number;
  main: string;
  pre?: Hook;
  post?: Hook;
}

export interface DockerRuns {
  using: "docker";
  /** `docker://name`, or the path of a Dockerfile from the action's folder. */
  image: string;
  entrypoint?: string;
  args?: Template;
  env?: Template;
  pre?: Hook;
  post?: Hook;
}

export interface CompositeRuns {
  using: "composite";
  steps: WorkflowStep[];
  /** A map from each output's name to its `value`. */
  outputs: Template;
}

export interface ActionInput {
  name: string;
  default?: Template;
  deprecation?: string;
}

export interface ActionMetadata {
  /** Absent if the action has no metadata file. Any input is then accepted. */
  inputs?: ActionInput[];
  runs: NodeRuns | DockerRuns | CompositeRuns;
}

/** Reads the action in `folder`, following no link out of `root`. `shownAs` is the folder's name in errors. */
export async function readAction(root: string, folder: string, shownAs: string): Promise<ActionMetadata | undefined> {
  for (const name of ["action.yml", "action.yaml"]) {
    const file = await fileInside(root, join(folder, name));
    if (file) return parseAction(posix.join(shownAs, name), await readFile(file));
  }
  for (const image of ["Dockerfile", "dockerfile"]) {
    if (await fileInside(root, join(folder, image))) return { runs: { using: "docker", image } };
  }
  return undefined;
}

/** The real path of a regular file, or `undefined` if there is none. */
export async function fileInside(root: string, path: string): Promise<string | undefined> {
  const file = await realpath(path).catch(() => undefined);
  if (file && !isInside(await realpath(root), file)) {
    throw new TrunksError("invalid", `${posix.basename(path)} leads out of its repository.`);
  }
  return file && (await stat(file)).isFile() ? file : undefined;
}

export function parseAction(file: string, bytes: Uint8Array): ActionMetadata {
  const action = readYaml(file, bytes);
  if (action.kind !== "map") throw errorAt(action.at, "An action is a map with the key runs.");
  const problems = checkSchema(action, "action");
  if (problems.length > 0) throw new WorkflowError(problems);
  const inputs = mapEntries(field(action, "inputs")).map(({ key, value }) => ({
    name: key,
    default: field(value, "default"),
    deprecation: textOf(field(value, "deprecationMessage")),
  }));
  return { inputs, runs: parseRuns(action) };
}

function parseRuns(action: Template): ActionMetadata["runs"] {
  const runs = field(action, "runs");
  const at = runs?.at ?? action.at;
  const required = (key: string): string => {
    const text = textOf(field(runs, key));
    if (!text) throw errorAt(at, `The action needs runs.${key}.`);
    return text;
  };
  const hook = (stage: "pre" | "post", key: string): Hook | undefined => {
    const entry = textOf(field(runs, key));
    return entry ? { entry, if: hookCondition(field(runs, `${stage}-if`), at) } : undefined;
  };

  const using = required("using").toLowerCase();
  if (/^node\d+$/.test(using)) {
    return {
      using: "node",
      version: Number(using.slice("node".length)),
      main: required("main"),
      pre: hook("pre", "pre"),
      post: hook("post", "post"),
    };
  }
  if (using === "docker") {
    return {
      using,
      image: required("image"),
      entrypoint: textOf(field(runs, "entrypoint")),
      args: field(runs, "args"),
      env: field(runs, "env"),
      pre: hook("pre", "pre-entrypoint"),
      post: hook("post", "post-entrypoint"),
    };
  }
  if (using !== "composite") {
    throw errorAt(at, `using: ${using} is not known. Write node20, node24, docker or composite.`, "unsupported");
  }
  if (!field(runs, "steps")) throw errorAt(at, "The action needs runs.steps.");
  const entries = mapEntries(field(action, "outputs")).map((output) => ({
    ...output,
    value: field(output.value, "value") ?? scalar("", output.at),
  }));
  return { using, steps: readSteps(field(runs, "steps")), outputs: { kind: "map", at, entries } };
}

/** Unlike a step's `if`, `pre-if` and `post-if` do not imply `success()`. */
function hookCondition(written: Template | undefined, at: FilePosition): Template {
  const source = textOf(written)
    ?.trim()
    .replace(/^\$\{\{(.*)\}\}$/s, "$1");
  return scalar(source ? `always() && (${source})` : "always()", written?.at ?? at);
}
