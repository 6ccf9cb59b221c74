import {
  type FileProblem,
  flatMapSteps,
  keepEntries,
  type MapEntry,
  mapEntries,
  mapValues,
  problemAt,
  scalar,
  type Template,
  textOf,
} from "./template.ts";
import { INPUT_TYPES } from "./triggers.ts";

// The schema that GitHub publishes is the strict one of its editor. Its servers take more, and workflows in public
// repositories rely on that. This file rewrites those forms as the strict ones that mean the same.

const FILTER_KEYS = /^((branches|tags|paths)(-ignore)?|types)$/;

/** The value of `on` in its strict form. Adds a warning for each part that may not do what its author meant. */
export function toStrictTriggers(on: Template, warnings: FileProblem[]): Template {
  return mapValues(on, ({ key, value }) => {
    // GitHub is strict about this one.
    if (key === "workflow_call") return value;
    if (value.kind === "list" && value.items.length === 0 && key !== "schedule") return scalar(null, value.at);
    return key === "workflow_dispatch" ? toStrictDispatch(value, warnings) : withoutEmptyFilters(value, warnings);
  });
}

/**
 * The workflow with the steps of each `parallel` group in the group's place, since a job here runs one step at a time.
 * It also drops `background: false`, which asks for nothing.
 */
export function withSequentialSteps(workflow: Template, warnings: FileProblem[]): Template {
  const flatten = (step: Template): Template[] => {
    const [group, other] = mapEntries(step);
    if (group?.key !== "parallel" || other || group.value.kind !== "list") {
      return [keepEntries(step, ({ key, value }) => key !== "background" || textOf(value) !== "false")];
    }
    const message = "These steps run one after another here, so none of them can wait for a later one.";
    warnings.push(problemAt(group.at, message, "warning"));
    return group.value.items.flatMap(flatten);
  };
  return flatMapSteps(workflow, flatten);
}

function isNull(template: Template): boolean {
  return template.kind === "scalar" && template.value === null;
}

function withoutEmptyFilters(event: Template, warnings: FileProblem[]): Template {
  return keepEntries(event, ({ key, at, value }) => {
    if (!FILTER_KEYS.test(key) || !isNull(value)) return true;
    warnings.push(problemAt(at, `${key} has no value, so it filters nothing.`, "warning"));
    return false;
  });
}

function toStrictDispatch(dispatch: Template, warnings: FileProblem[]): Template {
  const given = keepEntries(dispatch, ({ key, value }) => key !== "inputs" || !isNull(value));
  return mapValues(given, ({ key, value }) =>
    key === "inputs" ? mapValues(value, (input) => toStrictInput(input, warnings)) : value,
  );
}

function toStrictInput({ key: name, value: input }: MapEntry, warnings: FileProblem[]): Template {
  if (isNull(input)) return { kind: "map", at: input.at, entries: [] };
  const hasOptions = ({ key, value }: MapEntry): boolean =>
    key === "options" && value.kind === "list" && value.items.length > 0;
  return keepEntries(input, (entry) => {
    if (entry.key === "options") return hasOptions(entry);
    const type = entry.key === "type" ? textOf(entry.value) : undefined;
    if (type === undefined) return true;
    const isEmptyChoice = type === "choice" && input.kind === "map" && !input.entries.some(hasOptions);
    if (INPUT_TYPES.some((known) => known === type) && !isEmptyChoice) return true;
    const cause = isEmptyChoice ? `The choice "${name}" has no options` : `There is no type of input named "${type}"`;
    warnings.push(problemAt(entry.value.at, `${cause}, so "${name}" takes any text.`, "warning"));
    return false;
  });
}

/**
 * GitHub evaluates nothing in a workflow's `name`, nor under `on` outside `workflow_call`: a `${{` there is plain text.
 * The schema would refuse it, so this gives a copy without any for the schema to check.
 */
export function withoutExpressions(template: Template, warnings: FileProblem[]): Template {
  if (template.kind === "list") {
    return { ...template, items: template.items.map((item) => withoutExpressions(item, warnings)) };
  }
  if (template.kind === "map") {
    return mapValues(template, ({ key, value }) =>
      key === "workflow_call" ? value : withoutExpressions(value, key === "description" ? [] : warnings),
    );
  }
  if (typeof template.value !== "string" || !template.value.includes("${{")) return template;
  warnings.push(problemAt(template.at, "An expression is not evaluated here: it counts as plain text.", "warning"));
  return scalar(template.value.replaceAll("${{", "$"), template.at);
}
