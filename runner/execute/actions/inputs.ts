import { evaluateString, evaluateStrings } from "../../workflow/evaluate.ts";
import type { UsesStep } from "../../workflow/model.ts";
import { field, type Template, textOf } from "../../workflow/template.ts";
import { evaluateIn } from "../contexts.ts";
import type { StepRun } from "../state.ts";
import type { ActionMetadata } from "./metadata.ts";

const GITHUB_TOKEN = /^\$\{\{\s*(github\.token|secrets\.GITHUB_TOKEN)\s*\}\}$/i;

/** The step's `with` over the action's defaults. Names match in any case. As on GitHub, `required` is not enforced. */
export async function resolveInputs(
  run: StepRun,
  step: UsesStep,
  metadata: ActionMetadata,
): Promise<Record<string, string>> {
  const { given, defaults } = await evaluateIn(run, (scope) => {
    const given = evaluateStrings(step.with, scope);
    const missing = (metadata.inputs ?? []).filter(({ name }) => !includesName(Object.keys(given), name));
    return { given, defaults: missing.map((input) => [input.name, evaluateString(input.default, scope) ?? ""]) };
  });
  if (run.stage === "main") {
    for (const warning of warningsFor(Object.keys(given), metadata)) run.job.log.annotate("warning", warning);
  }
  return { ...given, ...Object.fromEntries(defaults) };
}

/** For an action that has failed: names an input that is empty here, and on GitHub would hold the job's token. */
export function explainMissingToken(
  { job }: StepRun,
  step: UsesStep,
  metadata: ActionMetadata,
  inputs: Record<string, string>,
): void {
  const written = (name: string): Template | undefined =>
    field(step.with, name) ?? metadata.inputs?.find((input) => input.name === name)?.default;
  const empty = Object.keys(inputs).find((name) => !inputs[name] && GITHUB_TOKEN.test(textOf(written(name)) ?? ""));
  const cause = "a job has a GitHub token only if you set the secret GITHUB_TOKEN";
  if (empty) job.log.write(`The input ${empty} was empty: ${cause}.`, "##[notice]");
}

/** The `INPUT_` and `STATE_` variables of an action's process. */
export function actionVariables({ state }: StepRun, inputs: Record<string, string>): Record<string, string> {
  return Object.fromEntries([
    ...Object.entries(inputs).map(([name, value]) => [`INPUT_${name.replaceAll(" ", "_").toUpperCase()}`, value]),
    ...Object.entries(state).map(([name, value]) => [`STATE_${name}`, value]),
  ]);
}

function warningsFor(given: string[], { inputs, runs }: ActionMetadata): string[] {
  if (!inputs) return [];
  const known = [...inputs.map(({ name }) => name), ...(runs.using === "docker" ? ["entrypoint", "args"] : [])];
  const unknown = given.filter((name) => !includesName(known, name));
  const deprecated = inputs.filter(({ name, deprecation }) => deprecation && includesName(given, name));
  const warnings = deprecated.map(({ name, deprecation }) => `The input "${name}" is deprecated: ${deprecation}`);
  if (unknown.length === 0) return warnings;
  return [...warnings, `The action has no input ${unknown.join(", ")}. It has: ${known.join(", ") || "none"}.`];
}

function includesName(names: string[], name: string): boolean {
  return names.some((other) => other.toLowerCase() === name.toLowerCase());
}
