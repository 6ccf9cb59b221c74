import { TrunksError } from "../errors.ts";

interface NamedJob {
  key: string;
  name: string;
}

/**
 * The jobs that a user means by an id or a name. That of a matrix, or of a job that calls a workflow, means all the
 * jobs in it: `test` is `test.1` and `test.2`, and `Unit` is `Unit (20)` and `Unit (22)`. An exact match wins.
 */
export function selectJobs<Given extends NamedJob>(jobs: readonly Given[], wanted: string): Given[] {
  const isWithin = (key: string): boolean => [`${wanted}.`, `${wanted}/`].some((start) => key.startsWith(start));
  const tests: ((job: NamedJob) => boolean)[] = [
    ({ key }) => key === wanted,
    ({ name }) => name === wanted,
    ({ key }) => isWithin(key) || `${key.replace(/\.\d+/g, "")}/`.startsWith(`${wanted}/`),
    ({ name }) => name.startsWith(`${wanted} (`) || name.startsWith(`${wanted} / `),
  ];
  return tests.map((test) => jobs.filter(test)).find((found) => found.length > 0) ?? [];
}

/** Like `selectJobs`, but throws `not_found` if there is none. */
export function requireJobs<Given extends NamedJob>(
  run: { id: number; jobs: Given[] },
  wanted: string,
): [Given, ...Given[]] {
  const [first, ...others] = selectJobs(run.jobs, wanted);
  if (first) return [first, ...others];
  const known = run.jobs.map(({ key }) => key).join(", ") || "none yet";
  throw new TrunksError("not_found", `run ${run.id} has no job "${wanted}". It has: ${known}.`);
}
