import { type Command, InvalidArgumentError } from "commander";
import { checkRepoName } from "../lib/config/address.ts";
import { diagnostic, TrunksError } from "../lib/errors.ts";
import { plural } from "../lib/text.ts";
import { DEFAULT_JOB_RETRIES, DEFAULT_LEASE_SECONDS, runnerLabels, splitLabels } from "../runner/defaults.ts";
import type { RunnerEvent } from "../runner/schedule/contract.ts";
import { type ExecutorFlags, executorSettings, withExecutor } from "./executor-options.ts";
import { usingSelectedStorage } from "./open.ts";
import { asUsage, type JsonFlag, repeated, wholeNumber, withStorage } from "./options.ts";
import { note } from "./print.ts";
import { type SecretFlags, withKeyFile, withSecretFlags } from "./secret-options.ts";
import { abortInTwoStages } from "./signals.ts";

interface RunnerFlags extends ExecutorFlags, SecretFlags, JsonFlag {
  storage?: string;
  repo?: string[];
  name?: string;
  labels?: string[];
  concurrency: number;
  lease: number;
  retries: number;
  once?: boolean;
  ephemeral?: boolean;
  listen?: { host: string; port: number };
}

export function addRunnerCommand(program: Command): void {
  const command = withStorage(program.command("runner"))
    .description("watch the storage for pushes, and run their workflows")
    .option("--repo <name>", "watch only this repo; repeatable (default: every repo)", repeated)
    .option(
      "--labels <a,b>",
      "beside self-hosted, the system and the architecture (default: ubuntu-* on Linux)",
      labelList,
    )
    .option("--concurrency <count>", "run this many jobs at once; with 0, only plan runs", wholeNumber, 1)
    .option("--lease <seconds>", "after this much silence, others take its jobs", leaseSeconds, DEFAULT_LEASE_SECONDS)
    .option("--retries <count>", "how often a job runs again after losing its runner", wholeNumber, DEFAULT_JOB_RETRIES)
    .option("--once", "exit when nothing that it can run is left")
    .option("--ephemeral", "exit after one job")
    .option("--name <name>", "the runner's name in runs and lists (default: the host's)")
    .option("--listen <[host:]port>", "serve /healthz, /metrics and /queue (default host: 127.0.0.1)", address)
    .option("--json", "print each event as a line of JSON, to stdout");
  withKeyFile(withSecretFlags(withExecutor(command))).action(run);
}

async function run(flags: RunnerFlags): Promise<void> {
  const { name, concurrency, retries, once, ephemeral, listen } = flags;
  if (ephemeral && concurrency === 0) throw new TrunksError("usage", "--ephemeral needs a --concurrency of 1 or more.");
  for (const repo of flags.repo ?? []) asUsage(() => checkRepoName(repo));
  const settings = executorSettings(flags);
  const [{ runRunner }, { openVault }] = await Promise.all([
    import("../runner/runner.ts"),
    import("../runner/secrets/vault.ts"),
  ]);
  const vault = await openVault(flags);
  // Jobs must not die because nobody reads the runner's own log any more.
  for (const output of [process.stdout, process.stderr]) output.removeAllListeners("error").on("error", () => {});
  const onEvent = flags.json ? logJson : (event: RunnerEvent) => note(describe(event));
  const repos = flags.repo?.map((repo) => repo.toLowerCase());
  const labels = runnerLabels(flags.labels, settings.executor === "container" ? "linux" : process.platform);
  const options = { name, labels, repos, concurrency, lease: Math.round(flags.lease * 1000), retries, once, ephemeral };
  await usingSelectedStorage(flags, (storage) => {
    const signals = abortInTwoStages((isSecond) => onEvent({ type: isSecond ? "cancelling" : "draining" }));
    return runRunner({
      storage,
      settings,
      vault,
      listen,
      onEvent,
      ...options,
      drain: signals.first,
      cancel: signals.second,
    });
  });
}

function logJson({ type, ...event }: RunnerEvent): void {
  const level = type === "warning" || type === "job_lost" ? "warn" : "info";
  console.log(JSON.stringify({ time: new Date().toISOString(), level, type, ...event }));
}

function describe(event: RunnerEvent): string {
  switch (event.type) {
    case "runner_started": {
      const { name, storage, labels, concurrency } = event;
      return `Runner ${name} watches ${storage}: ${plural(concurrency, "job")} at once, labels ${labels.join(", ")}.`;
    }
    case "listening":
      return `Serving /healthz, /metrics and /queue on ${event.host}, port ${event.port}.`;
    case "draining":
      return "Draining: jobs under way will finish. Signal again to cancel them.";
    case "cancelling":
      return "Cancelling the jobs under way.";
    case "warning":
      return diagnostic(`${event.repo ? `${event.repo}: ` : ""}${event.message}`);
    default:
      return `${event.repo} run ${event.run}: ${describeWork(event)}`;
  }
}

function describeWork(event: Extract<RunnerEvent, { run: string }>): string {
  switch (event.type) {
    case "run_created":
      return `${event.workflow}, for ${event.event} on ${event.ref} at ${event.sha.slice(0, 7)}`;
    case "run_completed":
      return event.note ? `${event.conclusion}, ${event.note}` : event.conclusion;
    case "job_started":
      return `job ${event.job} started${event.attempt > 1 ? `, attempt ${event.attempt}` : ""}`;
    case "job_completed":
      return `job ${event.job}: ${event.conclusion} in ${event.seconds.toFixed(1)} s`;
    case "job_lost":
      return `job ${event.job} was lost with the runner ${event.runner}`;
  }
}

export function labelList(text: string, earlier: string[] = []): string[] {
  if (splitLabels(text).length === 0) {
    throw new InvalidArgumentError("Give labels with commas between, such as gpu,big.");
  }
  return [...earlier, ...splitLabels(text)];
}

function leaseSeconds(text: string): number {
  const seconds = Number(text);
  if (!(seconds >= 1 && seconds <= 86_400)) throw new InvalidArgumentError("Give seconds, from 1 to 86400.");
  return seconds;
}

function address(text: string): { host: string; port: number } {
  const [, host, port] = /^(?:\[?([^[\]]*)\]?:)?(\d{1,5})$/.exec(text) ?? [];
  if (port === undefined || Number(port) > 65_535) throw new InvalidArgumentError("Write 9090 or 0.0.0.0:9090.");
  return { host: host || "127.0.0.1", port: Number(port) };
}
