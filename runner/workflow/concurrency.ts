import { evaluate, expectBoolean, expectText } from "./evaluate.ts";
import type { EvalScope } from "./expression.ts";
import { LIMITS } from "./limits.ts";
import type { ConcurrencySetting } from "./run.ts";
import { errorAt, isValues, type Template, type Values } from "./template.ts";

/** `undefined` if there is no such key, or its group is empty. */
export function evaluateConcurrency(template: Template | undefined, scope: EvalScope): ConcurrencySetting | undefined {
  if (!template) return undefined;
  const value = evaluate(template, scope);
  const fields: Values = isValues(value) ? value : { group: value };
  const group = expectText(fields.group, template.at).toLowerCase();
  const cancelInProgress = expectBoolean(fields["cancel-in-progress"], template.at) ?? false;
  const queue = fields.queue === "max" ? "max" : "single";
  if (group.length > LIMITS.name) {
    throw errorAt(template.at, `The group is longer than the limit of ${LIMITS.name} characters.`);
  }
  if (cancelInProgress && queue === "max") throw errorAt(template.at, "queue: max cannot go with cancel-in-progress.");
  return group === "" ? undefined : { group, cancelInProgress, queue };
}
