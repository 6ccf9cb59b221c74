import { hostedSystemOf } from "../../lib/ci/unmatched.ts";
import { labelsOf } from "./instance.ts";
import { evaluateStrategy } from "./matrix.ts";
import type { StepsJob } from "./model.ts";
import { type FileProblem, field, problemAt, textOf, type Values, WorkflowError } from "./template.ts";

/** What a Linux runner has without `--labels`, on either architecture. */
const USUAL_LABEL = /^(ubuntu-.*|self-hosted|linux|x64|arm64)$/;

/** Warns of the labels that a Linux runner does not have by default, as far as they are known without an event. */
export function checkLabels(job: StepsJob): FileProblem[] {
  const labels = new Set(
    matricesOf(job).flatMap((matrix) => unlessUnknown(() => labelsOf(job.runsOn, { contexts: { matrix } }))),
  );
  // The name of a runner group has a warning of its own.
  const group = textOf(field(job.runsOn, "group"))?.toLowerCase();
  const unusual = [...labels].filter((label) => !USUAL_LABEL.test(label) && label !== group);
  const hosted = unusual.filter(hostedSystemOf);
  const others = unusual.filter((label) => !hosted.includes(label));
  const systems = [...new Set(hosted.map(hostedSystemOf))].join(" or ");
  const messages = [
    hosted.length > 0 &&
      `The job "${job.id}" is skipped on ${hosted.join(", ")} unless the storage has had such a ${systems} runner. ` +
        "To fail or wait instead, use: trunks repo update --unmatched-jobs",
    others.length > 0 &&
      `The job "${job.id}" waits for a runner that was started with --labels for ${others.join(", ")}, and fails after a day without one.`,
  ];
  return messages.flatMap((message) => (message ? problemAt(job.runsOn.at, message, "warning") : []));
}

function matricesOf({ strategy }: StepsJob): (Values | null)[] {
  const combinations = unlessUnknown(() => evaluateStrategy(strategy, { contexts: {} }).combinations ?? []);
  return combinations.length > 0 ? combinations.map(({ values }) => values) : [null];
}

/** An expression that needs an event, or the outputs of a job, may fail without them. */
function unlessUnknown<Item>(evaluate: () => Item[]): Item[] {
  try {
    return evaluate();
  } catch (error) {
    if (error instanceof WorkflowError) return [];
    throw error;
  }
}
