import { TrunksError } from "../../lib/errors.ts";
import { evaluate, expectBoolean, expectNumber, expectText } from "./evaluate.ts";
import type { EvalScope } from "./expression.ts";
import type { CallJob, Input, InputValues, WorkflowFile } from "./model.ts";
import { mapEntries, type Scalar, sameName, textOf } from "./template.ts";

/** GitHub's limit on the inputs of one dispatch. */
const MOST_CHARACTERS = 65_535;

/** Checks what a user gave to start a workflow by hand, gives each value its type, and fills in the defaults. */
export function dispatchInputs(workflow: WorkflowFile, given: Record<string, string>): InputValues {
  const inputs = workflow.on.dispatch?.inputs;
  if (!inputs) {
    throw new TrunksError("invalid", `${workflow.path} cannot be started by hand. Add workflow_dispatch to its on.`);
  }
  if (Object.values(given).join("").length > MOST_CHARACTERS) {
    throw new TrunksError("limit_exceeded", `the inputs are longer than the limit of ${MOST_CHARACTERS} characters.`);
  }
  const unknown = Object.keys(given).find((key) => !inputs.some(({ name }) => sameName(name, key)));
  if (unknown !== undefined) {
    const known = inputs.map(({ name }) => name).join(", ") || "none";
    throw new TrunksError("invalid", `${workflow.path} has no input "${unknown}". It has: ${known}.`);
  }
  const textFor = ({ name, default: fallback }: Input): string =>
    Object.entries(given).findLast(([key]) => sameName(key, name))?.[1] ?? textOf(fallback) ?? "";
  return Object.fromEntries(inputs.map((input) => [input.name, typeInput(input, textFor(input))]));
}

function typeInput({ name, type, required, options }: Input, text: string): Scalar {
  const wrong = (wanted: string): Error =>
    new TrunksError("invalid", `the input "${name}" must be ${wanted}, not "${text}".`);
  if (type === "choice" && options.includes(text)) return text;
  if (text === "") {
    if (required) throw new TrunksError("invalid", `the input "${name}" is required.`);
    return type === "boolean" ? false : "";
  }
  if (type === "choice") throw wrong(`one of ${options.join(", ")}`);
  if (type === "boolean") {
    if (!/^(true|false)$/i.test(text)) throw wrong("true or false");
    return sameName(text, "true");
  }
  if (type !== "number") return text;
  if (text.trim() === "" || !Number.isFinite(Number(text))) throw wrong("a number");
  return Number(text);
}

/** The `inputs` of a called workflow: what the caller's `with` gives, or else the defaults. */
export function callInputs(job: CallJob, called: WorkflowFile, scope: EvalScope): InputValues {
  const valueFor = (input: Input): Scalar => {
    const template = mapEntries(job.with).find(({ key }) => sameName(key, input.name))?.value ?? input.default;
    const [value, at] = template ? [evaluate(template, scope), template.at] : [null, input.at];
    if (input.type === "boolean") return expectBoolean(value, at) ?? false;
    return input.type === "number" ? (expectNumber(value, at) ?? 0) : expectText(value, at);
  };
  return Object.fromEntries((called.on.call?.inputs ?? []).map((input) => [input.name, valueFor(input)]));
}
