import { spawn } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { isolatedEnv } from "../support/isolation.ts";

export interface BenchContext {
  /** A repacked bare repository with one branch, its HEAD. Clone it; never change it. */
  repository: string;
  /** An empty folder, deleted afterwards. */
  folder: string;
  /** How many times to repeat what is reported as a median. */
  runs: number;
  /** Multiplies every size and count: 1 for the published figures, 0.05 to try things out. */
  scale: number;
}

export interface Report {
  title: string;
  /** The first row names the columns. */
  table: string[][];
  targets: { what: string; target: string; measured: string; met: boolean }[];
  /** Peers that were not installed. */
  absent?: string[];
}

export type Benchmark = (context: BenchContext) => Promise<Report>;

export type Env = Record<string, string | undefined>;

export function median(values: number[]) {
  return percentile(values, 50);
}

export function percentile(values: number[], percent: number) {
  return values.toSorted((a, b) => a - b)[Math.ceil((values.length * percent) / 100) - 1] ?? Number.NaN;
}

export const seconds = (milliseconds: number) => `${(milliseconds / 1000).toFixed(2)} s`;

export function size(bytes: number) {
  if (bytes >= 1e9) return `${(bytes / 1e9).toFixed(2)} GB`;
  return bytes >= 1e6 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e3).toFixed(1)} KB`;
}

/** The environment of a new user whose home is `folder/name`. */
export function user(folder: string, name: string, env: Env = {}): Env {
  mkdirSync(join(folder, name), { recursive: true });
  return { ...isolatedEnv(join(folder, name)), ...env };
}

export interface Ran {
  milliseconds: number;
  stdout: string;
  stderr: string;
  /** With `watch`: the most memory that any one matching process held, in bytes. Linux only. */
  peak: number;
}

/** Runs a command that must succeed. Watching memory costs time, so take times from runs without it. */
export async function run(
  command: string,
  args: string[],
  options: { cwd?: string; env: Env; input?: string | Buffer; watch?: RegExp; limitMs?: number },
): Promise<Ran> {
  const started = performance.now();
  const child = spawn(command, args, { cwd: options.cwd, env: options.env, detached: !!options.limitMs });
  const limit = options.limitMs && setTimeout(() => child.pid && process.kill(-child.pid, "SIGKILL"), options.limitMs);
  child.stdin.on("error", () => {}).end(options.input);
  const [stdout, stderr] = [child.stdout, child.stderr].map((stream) =>
    stream.toArray().then((chunks) => chunks.join("")),
  );
  let peak = 0;
  const { watch } = options;
  const watching =
    watch &&
    setInterval(() => {
      peak = Math.max(peak, peakMemory(child.pid ?? 0, watch));
    }, 5);
  const status = await new Promise((resolve, reject) => child.on("error", reject).on("close", resolve)).finally(() =>
    clearInterval(watching),
  );
  const milliseconds = performance.now() - started;
  clearTimeout(limit);
  if (options.limitMs && milliseconds >= options.limitMs) throw new Error(`stopped after ${options.limitMs / 1000} s`);
  if (status !== 0) {
    throw new Error(`${command} ${args.join(" ")} ended with ${status}:\n${await stderr}${await stdout}`);
  }
  return { milliseconds, stdout: (await stdout).trim(), stderr: await stderr, peak };
}

/** The highest resident size so far among a process and its descendants whose command lines match. */
export function peakMemory(pid: number, matching = /./): number {
  try {
    const children = readdirSync(`/proc/${pid}/task`).flatMap((task) =>
      readFileSync(`/proc/${pid}/task/${task}/children`, "utf8").split(" ").filter(Boolean),
    );
    const counts = matching.test(readFileSync(`/proc/${pid}/cmdline`, "utf8"));
    const own = counts
      ? Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1] ?? 0) * 1024
      : 0;
    return Math.max(own, ...children.map((child) => peakMemory(Number(child), matching)));
  } catch {
    // It has ended, or there is no /proc.
    return 0;
  }
}
