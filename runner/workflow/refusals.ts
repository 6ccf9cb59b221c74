import {
  type Entry,
  entriesOf,
  entryOf,
  field,
  itemsOf,
  mapValues,
  type Problem,
  problemAt,
  type Template,
  textOf,
  without,
} from "./template.ts";

// What GitHub has and we do not. It is valid syntax, so it fails the job that would need it, and no other.

const JOB_KEYS = {
  environment:
    "Environments are not supported, so their reviewers and rules would not apply. Remove the key, and limit the secrets to branches instead.",
  snapshot: "Custom runner images (snapshot) are not supported.",
};
const BACKGROUND_KEYS = ["background", "wait", "wait-all", "cancel"];

export function findRefusal(job: Template, workflow: Template): Problem | undefined {
  const cacheMode = entryOf(job, "cache-mode") ?? entryOf(workflow, "cache-mode");
  if (cacheMode && textOf(cacheMode.value) !== "write") {
    return problemAt(cacheMode.at, "cache-mode is not supported: every job may restore and save caches.");
  }
  for (const [key, message] of Object.entries(JOB_KEYS)) {
    const entry = entryOf(job, key);
    if (entry) return problemAt(entry.at, message);
  }
  return itemsOf(field(job, "steps")).map(refuseStep).find(Boolean);
}

function refuseStep(step: Template): Problem | undefined {
  const background = entriesOf(step).find(({ key }) => BACKGROUND_KEYS.includes(key));
  if (!background) return undefined;
  return problemAt(
    background.at,
    `Background steps (${background.key}) are not supported. In run, end a command with &.`,
  );
}

/** The workflow without what is refused and also unknown to the schema, so that the rest can be checked and read. */
export function withoutRefused(workflow: Template): Template {
  const cleanSteps = (steps: Template): Template =>
    steps.kind === "list" ? { ...steps, items: steps.items.filter((step) => !refuseStep(step)) } : steps;
  const cleanJob = ({ value }: Entry): Template =>
    mapValues(without(value, "cache-mode"), (entry) => (entry.key === "steps" ? cleanSteps(entry.value) : entry.value));
  return mapValues(without(workflow, "cache-mode"), ({ key, value }) =>
    key === "jobs" ? mapValues(value, cleanJob) : value,
  );
}
