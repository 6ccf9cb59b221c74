import type { Conclusion } from "../../../lib/ci/results.ts";
import { advance } from "../../../runner/workflow/advance.ts";
import { loadWorkflow } from "../../../runner/workflow/load.ts";
import type { Workflow, WorkflowSource } from "../../../runner/workflow/model.ts";
import type { JobSoFar, PlannedJob, RunFacts, WorkflowEvent } from "../../../runner/workflow/run.ts";

export const CI = ".github/workflows/ci.yml";
/** The rest of a job that does nothing, for flow style. */
export const WORK = "runs-on: linux, steps: [run: 'true']";

export function sourceOf(files: Record<string, string>): WorkflowSource {
  return {
    readFile: async (path) => (path in files ? Buffer.from(files[path]) : undefined),
    async listFolder(folder) {
      const inside = Object.keys(files).filter((path) => path.startsWith(`${folder}/`));
      return inside.length > 0 ? inside.map((path) => path.slice(folder.length + 1).split("/")[0]) : undefined;
    },
  };
}

export function pushOf(changes: Partial<WorkflowEvent> & { message?: string } = {}): WorkflowEvent {
  const { message = "Change things\n", ...rest } = changes;
  const author = { name: "Dev", email: "dev@example.com" };
  const sha = "a".repeat(40);
  const headCommit = {
    id: sha,
    tree: "b".repeat(40),
    message,
    timestamp: "2026-01-02T03:04:05Z",
    author,
    committer: author,
  };
  return {
    name: "push",
    repository: "team/app",
    defaultBranch: "main",
    ref: "refs/heads/main",
    sha,
    actor: "dev",
    headCommit,
    ...rest,
  };
}

export function factsOf(changes: Partial<RunFacts> = {}): RunFacts {
  return { event: pushOf(), id: "7", number: 3, attempt: 1, vars: {}, ...changes };
}

/** `others` are further workflow files, by their names. */
export function load(text: string, others: Record<string, string> = {}) {
  const files = Object.entries(others).map(([name, content]) => [`.github/workflows/${name}`, content]);
  return loadWorkflow(sourceOf({ [CI]: text, ...Object.fromEntries(files) }), CI);
}

/** Plays the scheduler's part. */
export class Play {
  jobs: (JobSoFar & Partial<PlannedJob> & { message?: string })[] = [];
  conclusion?: Conclusion;

  constructor(
    readonly workflow: Workflow,
    readonly run = factsOf(),
  ) {
    this.advance();
  }

  advance() {
    const { queue, settle, cancel, conclusion } = advance(this.workflow, this.run, this.jobs);
    this.jobs.push(...JSON.parse(JSON.stringify([...queue, ...settle])));
    this.conclusion = conclusion;
    for (const { key, message } of cancel) Object.assign(this.job(key), { conclusion: "cancelled", message });
    if (cancel.length > 0) this.advance();
    return this;
  }

  job(key: string) {
    const job = this.jobs.find((candidate) => candidate.key === key);
    if (!job) throw new Error(`no job ${key} among ${this.jobs.map((other) => other.key)}`);
    return job;
  }

  end(key: string, conclusion: Conclusion = "success", outputs = {}) {
    Object.assign(this.job(key), { conclusion, outputs });
    return this.advance();
  }

  cancel() {
    this.run.cancelled = true;
    return this.advance();
  }

  /** Lets every job succeed, but those given. */
  finish(conclusions: Record<string, Conclusion> = {}) {
    while (this.open.length > 0) this.end(this.open[0], conclusions[this.open[0]]);
    return this;
  }

  get open() {
    return this.jobs.filter(({ conclusion }) => !conclusion).map(({ key }) => key);
  }

  get results() {
    return Object.fromEntries(this.jobs.map(({ key, conclusion }) => [key, conclusion]));
  }
}

export async function play(text: string, others: Record<string, string> = {}, run = factsOf()) {
  return new Play(await load(text, others), run);
}
