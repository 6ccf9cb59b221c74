import type { ActionReference, WorkflowStep } from "./model.ts";
import { errorAt, type FilePosition, field, itemsOf, type Template, textOf } from "./template.ts";

/** Reads the `steps` of a job or a composite action that has passed `checkSchema`. Throws a `WorkflowError`. */
export function readSteps(steps: Template | undefined): WorkflowStep[] {
  const taken = new Set<string>();
  const generated = new Map<string, number>();
  const generateId = (name: string): string => {
    const stem = `__${name.replace(/[^\w-]/g, "_")}`;
    const count = (generated.get(stem) ?? 0) + 1;
    generated.set(stem, count);
    return count === 1 ? stem : `${stem}_${count}`;
  };
  return itemsOf(steps).map((step): WorkflowStep => {
    const id = claimId(field(step, "id"), taken);
    const common = {
      at: step.at,
      hasId: id !== undefined,
      name: field(step, "name"),
      if: field(step, "if"),
      env: field(step, "env"),
      continueOnError: field(step, "continue-on-error"),
      timeoutMinutes: field(step, "timeout-minutes"),
    };
    const run = field(step, "run");
    if (run) {
      const [shell, workingDirectory] = [field(step, "shell"), field(step, "working-directory")];
      return { ...common, kind: "run", id: id ?? generateId("run"), run, shell, workingDirectory };
    }
    const reference = field(step, "uses");
    const uses = textOf(reference);
    if (!reference || !uses) throw errorAt(step.at, "A step needs either run or uses.");
    const action = parseActionReference(uses, reference.at);
    const stem = action.kind === "repository" ? action.repository : action.kind === "docker" ? action.image : "self";
    return { ...common, kind: "uses", id: id ?? generateId(stem), uses, action, with: field(step, "with") };
  });
}

/** Points each `uses: $/path` into `home`, which is where the file that holds the steps came from. */
export function bindSelf(steps: WorkflowStep[], home: ActionReference): WorkflowStep[] {
  return steps.map((step) => {
    if (step.kind !== "uses" || step.action.kind !== "self") return step;
    const { path } = step.action;
    return { ...step, action: home.kind === "repository" ? { ...home, path } : { kind: "local", path: `./${path}` } };
  });
}

function claimId(template: Template | undefined, taken: Set<string>): string | undefined {
  const id = textOf(template);
  if (!template || id === undefined) return undefined;
  checkId(id, template.at);
  if (taken.has(id.toLowerCase())) throw errorAt(template.at, `Another step already has the id "${id}".`);
  taken.add(id.toLowerCase());
  return id;
}

export function checkId(id: string, at: FilePosition): void {
  if (!/^(?!__)[A-Za-z_][\w-]{0,99}$/.test(id)) {
    const rule = "Use up to 100 letters, digits, - and _, and start with a letter or a single _.";
    throw errorAt(at, `"${id}" is not a valid id. ${rule}`);
  }
}

/** No part of the result can be mistaken for a command-line option, or escape from the repository that it names. */
export function parseActionReference(uses: string, at: FilePosition): ActionReference {
  if (/^\.([/\\]|$)/.test(uses)) return { kind: "local", path: uses.replaceAll("\\", "/") };
  const image = /^docker:\/\/(\w\S*)$/.exec(uses)?.[1];
  if (image) return { kind: "docker", image };
  const own = /^\$\/([^@]*)$/.exec(uses)?.[1];
  if (own !== undefined && !own.split(/[/\\]/).includes("..")) return { kind: "self", path: own.replace(/\/$/, "") };
  // Before the @, GitHub accepts backslashes and ignores empty parts.
  const tidy = uses.replace(/^[^@]*/, (name) => name.split(/[/\\]/).filter(Boolean).join("/"));
  const [, repository, path = "", ref] =
    /^(\w[\w.-]*\/[\w.-]+)(?:\/([^@]*))?@([^\s~^:?*[\\-][^\s~^:?*[\\]*)$/.exec(tidy) ?? [];
  const parts = `${repository}/${path}`.split("/");
  if (!repository || !ref || parts.includes("..") || parts[1] === "." || ref.includes("..")) {
    throw errorAt(at, `"${uses}" is none of owner/repo[/path]@ref, ./path, $/path and docker://image.`);
  }
  return { kind: "repository", repository, path, ref };
}
