import { hostname } from "node:os";
import { join } from "node:path";
import { hasCode, messageOf, TrunksError } from "../lib/errors.ts";
import { SegmentCache } from "../lib/objects/cache.ts";
import { trustedRefOf } from "../lib/pulls/run-event.ts";
import type { Storage } from "../lib/trunk/index.ts";
import { DEFAULT_JOB_RETRIES, DEFAULT_LEASE_SECONDS, runnerLabels } from "./defaults.ts";
import { openActionRepository } from "./execute/actions/source.ts";
import type { ExecutorSettings } from "./execute/contract.ts";
import { diskProblem } from "./execute/disk.ts";
import { executeJob } from "./execute/job.ts";
import { keepClear } from "./execute/leftovers.ts";
import { checkReadiness } from "./execute/readiness.ts";
import { commitsOf } from "./schedule/commits.ts";
import type { Assignment, Execute, SchedulerOptions } from "./schedule/contract.ts";
import { isStoreError } from "./schedule/faults.ts";
import { Scheduler } from "./schedule/scheduler.ts";
import type { Vault } from "./secrets/vault.ts";
import { KEPT_CHECKOUTS_BYTES } from "./services/kept-checkout.ts";
import { type JobService, startJobService } from "./services/service.ts";
import type { WorkflowSource } from "./workflow/model.ts";
import { resolveJob } from "./workflow/resolve.ts";

/** How long fetching a called workflow may hold up a repo's planning. */
const FETCH_MS = 120_000;

export interface RunnerOptions extends Partial<Omit<SchedulerOptions, "storage" | "execute" | "commits" | "vars">> {
  storage: Storage;
  settings: ExecutorSettings;
  vault: Vault;
  /** Where to serve `/healthz`, `/metrics` and `/queue`. */
  listen?: { host: string; port: number };
  /** Start sooner, and leave the loading of the job service to the first step that calls it. */
  loadOnDemand?: boolean;
}

/** Plans and runs jobs until it is drained, or with `once` or `ephemeral` done. The storage stays open. */
export async function runRunner(options: RunnerOptions): Promise<void> {
  const { storage, settings, vault, name = hostname(), listen, onEvent = () => {} } = options;
  if (storage.mirrors.viaRunner) throw new TrunksError("denied", "a job cannot start a runner on its own repo.");
  const warn = (message: string): void => onEvent({ type: "warning", message });
  if (options.concurrency !== 0) await checkReadiness(settings, warn);
  const stopClearing = await keepClear(settings, warn);
  // Only a runner that listens loads the Prometheus client.
  const monitor = listen && new (await import("./monitor.ts")).Monitor();
  const checkouts = storage.cache && new SegmentCache(join(settings.workFolder, "checkouts"), KEPT_CHECKOUTS_BYTES);
  const service = await startJobService(storage, { checkouts, loadOnDemand: options.loadOnDemand });
  const scheduler = new Scheduler({
    ...options,
    name,
    labels: options.labels ?? runnerLabels(),
    concurrency: options.concurrency ?? 1,
    lease: options.lease ?? DEFAULT_LEASE_SECONDS * 1000,
    retries: options.retries ?? DEFAULT_JOB_RETRIES,
    vars: vault.vars,
    machineProblem: () => diskProblem(settings.workFolder),
    commits: (trunk) => commitsOf(trunk, repositoryOpener(options)),
    execute: (assignment) => execute(assignment, service, name, options),
    onEvent(event) {
      monitor?.count(event);
      onEvent(event);
    },
  });
  try {
    const listener = listen && (await monitor?.serve(scheduler, listen));
    if (listen && listener) onEvent({ type: "listening", host: listen.host, port: listener.port });
    await scheduler.run().finally(() => listener?.close());
  } finally {
    await Promise.all([service.close(), stopClearing()]);
  }
}

async function execute(
  { repo, trunk, workflow, run, jobs, keptJobs, key, retentionDays, reporter, signal, halt }: Assignment,
  service: JobService,
  runnerName: string,
  { storage, settings, vault }: RunnerOptions,
): ReturnType<Execute> {
  const { defaultBranch, pullRequest } = run.event;
  const ref = trustedRefOf(run.event);
  const { secrets, notes, unopened } = await vault.secretsFor(storage.root, repo, ref);
  const job = resolveJob(workflow, run, jobs, key, secrets, unopened);
  const writable = job.permissions.contents === "write";
  const grant = { repo, run: run.id, attempt: run.attempt, job: key, ref, defaultBranch, writable, keptJobs };
  const access = service.admit({ ...grant, trunk, pullRequest, retentionDays: Math.max(retentionDays, 1) });
  // A job that has lost its claim may not push while it is being stopped.
  halt.addEventListener("abort", () => void access.revoke());
  try {
    const store = storage.root;
    return await executeJob(job, { settings, runnerName, reporter, access, store, notes, signal, halt });
  } finally {
    await access.revoke();
  }
}

/** An unreachable action source fails the run. Waiting for it would hold up every later push of the repo. */
function repositoryOpener({ settings, storage }: RunnerOptions): WorkflowSource["openRepository"] {
  return (repository, ref) =>
    openActionRepository(
      { repository, ref },
      { settings, store: storage.root, signal: AbortSignal.timeout(FETCH_MS) },
    ).catch((error: unknown) => {
      throw hasCode(error, "unavailable") && !isStoreError(error)
        ? new TrunksError("invalid", messageOf(error))
        : error;
    });
}
