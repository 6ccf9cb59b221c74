import {
  entryOf,
  type FileProblem,
  field,
  flatMapSteps,
  itemsOf,
  mapEntries,
  mapValues,
  problemAt,
  type Template,
  textOf,
  without,
} from "./template.ts";

// Features of GitHub that are not supported. They are valid syntax, so they fail only the job that uses them.

const JOB_KEYS = {
  environment:
    "Environments are not supported, so their reviewers and rules would not apply. Remove the key, and limit the secrets to branches instead.",
  snapshot: "Custom runner images (snapshot) are not supported.",
};
const BACKGROUND_KEYS = ["background", "wait", "wait-all", "cancel"];

export function findRefusal(job: Template, workflow: Template): FileProblem | undefined {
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

function refuseStep(step: Template): FileProblem | undefined {
  const background = mapEntries(step).find(({ key }) => BACKGROUND_KEYS.includes(key));
  const remedy = "In run, end a command with &.";
  return background && problemAt(background.at, `Background steps (${background.key}) are not supported. ${remedy}`);
}

/** Removes the unsupported keys and steps that the schema does not know, so that the rest can be checked and read. */
export function withoutRefused(workflow: Template): Template {
  const supported = flatMapSteps(workflow, (step) => (refuseStep(step) ? [] : [step]));
  return mapValues(without(supported, "cache-mode"), ({ key, value }) =>
    key === "jobs" ? mapValues(value, (job) => without(job.value, "cache-mode")) : value,
  );
}
