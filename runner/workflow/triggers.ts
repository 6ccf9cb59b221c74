import { messageOf } from "../../lib/errors.ts";
import { patternMatcher } from "../../lib/patterns.ts";
import { parseCron } from "./cron.ts";
import type { CronTrigger, Input, PullRequestTrigger, TriggerFilter, Triggers } from "./model.ts";
import { checkSchema } from "./schema.ts";
import {
  entryOf,
  errorAt,
  type FileProblem,
  field,
  itemsOf,
  type MapEntry,
  mapEntries,
  problemAt,
  scalar,
  type Template,
  textOf,
} from "./template.ts";

const SUPPORTED_EVENTS = [
  "push",
  "pull_request",
  "pull_request_target",
  "workflow_dispatch",
  "workflow_call",
  "schedule",
];
export const INPUT_TYPES: Input["type"][] = ["string", "boolean", "number", "choice", "environment"];

/** `on: push` and `on: [push]` as the `on: { push: }` that they stand for. */
function eventsOf(on: Template): MapEntry[] {
  if (on.kind === "map") return on.entries;
  return itemsOf(on).map((item) => ({ key: textOf(item) ?? "", at: item.at, value: scalar(null, item.at) }));
}

export function checkTriggers(on: Template): FileProblem[] {
  const events = eventsOf(on);
  if (events.length === 0) return [problemAt(on.at, "on names no event, so nothing can start this workflow.")];
  return events.flatMap((event) => {
    const { key, at, value } = event;
    if (checkSchema(scalar(key, at), "on").length > 0) return [problemAt(at, `There is no event named "${key}".`)];
    if (!SUPPORTED_EVENTS.includes(key)) {
      return [problemAt(at, `The ${key} event is not supported: it never starts this workflow.`, "warning")];
    }
    if (key === "schedule" && on.kind !== "map") {
      return [problemAt(at, "This schedule has no cron, so it never starts the workflow.", "warning")];
    }
    // GitHub ignores a key or an activity type that it does not know here, and real workflows have them.
    const keys = keysIn(value);
    for (const type of itemsOf(field(value, "types"))) {
      if (textOf(type)) keys.set(`${type.at.line}:${type.at.column}`, textOf(type) ?? "");
    }
    return checkSchema({ kind: "map", at, entries: [event] }, "on").map((problem) => {
      const unknown = keys.get(`${problem.line}:${problem.column}`);
      if (unknown === undefined || !problem.message.startsWith("Unexpected value")) return problem;
      return problemAt(problem, `"${unknown}" means nothing under on.${key}, and is ignored.`, "warning");
    });
  });
}

/** Every key at any depth, by its line and column. */
function keysIn(template: Template, keys = new Map<string, string>()): Map<string, string> {
  if (template.kind === "list") for (const item of template.items) keysIn(item, keys);
  for (const { key, at, value } of mapEntries(template)) keysIn(value, keys.set(`${at.line}:${at.column}`, key));
  return keys;
}

/** Reads an `on` that has passed `checkTriggers`. */
export function readTriggers(on: Template): Triggers {
  const events: Template = { kind: "map", at: on.at, entries: eventsOf(on) };
  const [push, dispatch, call] = ["push", "workflow_dispatch", "workflow_call"].map((name) => field(events, name));
  return {
    events: events.entries.map(({ key }) => key),
    push: push && {
      branches: readFilter(push, "branches"),
      tags: readFilter(push, "tags"),
      paths: readFilter(push, "paths"),
    },
    pull_request: readPullRequest(field(events, "pull_request")),
    pull_request_target: readPullRequest(field(events, "pull_request_target")),
    dispatch: dispatch && { inputs: mapEntries(field(dispatch, "inputs")).map(readInput) },
    call: call && {
      inputs: mapEntries(field(call, "inputs")).map(readInput),
      secrets: mapEntries(field(call, "secrets")).map(({ key, value }) => ({ name: key, required: isRequired(value) })),
      outputs: Object.fromEntries(
        mapEntries(field(call, "outputs")).map(({ key, value }) => [key, field(value, "value") ?? value]),
      ),
    },
    schedule: itemsOf(field(on, "schedule")).map(readCron),
  };
}

function readPullRequest(event: Template | undefined): PullRequestTrigger | undefined {
  if (!event) return undefined;
  const listed = field(event, "types");
  const types = (listed ? itemsOf(listed) : []).flatMap((type) => textOf(type) || []);
  return {
    types: types.length > 0 ? types : undefined,
    branches: readFilter(event, "branches"),
    paths: readFilter(event, "paths"),
  };
}

function readFilter(event: Template, name: string): TriggerFilter | undefined {
  const [only, ignore] = [entryOf(event, name), entryOf(event, `${name}-ignore`)];
  if (only && ignore) {
    throw errorAt(ignore.at, `${name} and ${name}-ignore cannot be used together. Under ${name}, exclude with "!".`);
  }
  const filter = only ?? ignore;
  return filter && { key: filter.key, patterns: itemsOf(filter.value).map(readPattern) };
}

function readPattern(template: Template): string {
  const pattern = textOf(template) ?? "";
  try {
    patternMatcher([pattern]);
  } catch (error) {
    throw errorAt(template.at, messageOf(error));
  }
  return pattern;
}

function isRequired(definition: Template): boolean {
  return textOf(field(definition, "required")) === "true";
}

function readInput({ key, at, value }: MapEntry): Input {
  const type = INPUT_TYPES.find((name) => name === textOf(field(value, "type"))) ?? "string";
  const options = itemsOf(field(value, "options")).map((option) => textOf(option) ?? "");
  const description = textOf(field(value, "description")) ?? "";
  return { at, name: key, description, type, required: isRequired(value), default: field(value, "default"), options };
}

function readCron(item: Template): CronTrigger {
  const cron = textOf(field(item, "cron")) ?? "";
  const timezone = textOf(field(item, "timezone"));
  try {
    if (timezone) new Intl.DateTimeFormat("en", { timeZone: timezone });
    parseCron(cron);
  } catch (error) {
    throw errorAt(item.at, `The schedule "${cron}" is not valid: ${messageOf(error).replace(/^CronPattern: /, "")}`);
  }
  return timezone ? { cron, timezone } : { cron };
}
