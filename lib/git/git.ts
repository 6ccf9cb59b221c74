import { spawn } from "node:child_process";
import type { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { systemCode, TrunksError } from "../errors.ts";
import { pathWithHelper } from "../installation.ts";

export interface GitOptions {
  cwd?: string;
  /** Laid over this process's environment. `undefined` removes a variable. */
  env?: Record<string, string | undefined>;
  /** Settings for this call alone. They travel in the environment, so they may hold a token. */
  config?: Record<string, string>;
  input?: string | Uint8Array | AsyncIterable<Uint8Array | string>;
  /** Let Git write its progress and errors to our stderr. */
  showStderr?: boolean;
  /** Gets a copy of stdout and stderr as Git writes them. Not for `gitStream`. */
  echo?: Writable;
  /** Use PATH as it is, without putting this installation's remote helper first. */
  keepPath?: boolean;
  /** How long to wait, once Git has ended, for a process that it left running to close the output. Default: no limit. */
  closeTimeoutMs?: number;
  /** How to read the output. `latin1` keeps every byte of a name that is not UTF-8. Default `utf8`. */
  encoding?: "utf8" | "latin1";
  signal?: AbortSignal;
}

export interface GitResult {
  status: number;
  stdout: string;
  stderr: string;
}

/** Runs Git and gives its output without the last line ending. Throws `git_failed` with Git's own words. */
export async function git(args: readonly string[], options: GitOptions = {}): Promise<string> {
  const result = await tryGit(args, options);
  if (result.status !== 0) throw failure(args, result);
  return result.stdout.replace(/\n$/, "");
}

export async function gitLines(args: readonly string[], options: GitOptions = {}): Promise<string[]> {
  const output = await git(args, options);
  return output === "" ? [] : output.split("\n");
}

/** Runs Git where a status other than 0 is an answer. */
export async function tryGit(args: readonly string[], options: GitOptions = {}): Promise<GitResult> {
  const { stdout, ended } = start(args, options);
  const chunks: Buffer[] = [];
  stdout.on("data", (chunk: Buffer) => {
    chunks.push(chunk);
    options.echo?.write(chunk);
  });
  return { ...(await ended), stdout: Buffer.concat(chunks).toString(options.encoding) };
}

/** Streams Git's output, and throws at its end if Git failed. Leaving early stops Git. */
export async function* gitStream(args: readonly string[], options: GitOptions = {}): AsyncGenerator<Buffer> {
  const { stdout, ended, stop } = start(args, options);
  ended.catch(() => {});
  try {
    yield* stdout;
    const result = await ended;
    if (result.status !== 0) throw failure(args, result);
  } finally {
    stop();
  }
}

type Ending = Omit<GitResult, "stdout">;

const MAX_STDERR = 64 * 1024;

function start(
  args: readonly string[],
  options: GitOptions,
): { stdout: Readable; ended: Promise<Ending>; stop(): void } {
  const { cwd, input, signal, showStderr, echo, closeTimeoutMs } = options;
  const child = spawn("git", args, { cwd, env: environment(options), signal });
  let stderr = "";
  child.stderr.setEncoding("utf8").on("data", (text: string) => {
    echo?.write(text);
    if (showStderr) process.stderr.write(text);
    else stderr = (stderr + text).slice(-MAX_STDERR);
  });
  if (closeTimeoutMs !== undefined) {
    const closeOutput = (): void => [child.stdout, child.stderr].forEach((stream) => void stream.destroy());
    child.on("exit", () => setTimeout(closeOutput, closeTimeoutMs).unref());
  }

  // If Git stops reading, its status says why. If the input fails, that is the cause and Git's complaint is not.
  let inputFailure: unknown;
  child.stdin.on("error", () => {});
  if (input === undefined || typeof input === "string" || input instanceof Uint8Array) {
    child.stdin.end(input);
  } else {
    const watched = async function* (): AsyncGenerator<Uint8Array | string> {
      try {
        yield* input;
      } catch (error) {
        if (!child.stdin.destroyed) inputFailure = error;
        child.kill();
      }
    };
    pipeline(watched(), child.stdin).catch(() => {});
  }

  const ended = new Promise<Ending>((resolve, reject) => {
    child.on("error", (error) => reject(systemCode(error) === "ENOENT" ? notStarted(cwd) : error));
    child.on("close", (status) => (inputFailure ? reject(inputFailure) : resolve({ status: status ?? 128, stderr })));
  });
  return { stdout: child.stdout, ended, stop: () => void child.kill() };
}

/** The settings in `config` come after any that the environment holds already. */
function environment({ env, config = {}, keepPath }: GitOptions): NodeJS.ProcessEnv {
  const result: NodeJS.ProcessEnv = { ...process.env, ...env };
  if (!keepPath) result.PATH = pathWithHelper(result.PATH);
  let count = Number(result.GIT_CONFIG_COUNT ?? 0);
  for (const [key, value] of Object.entries(config)) {
    result[`GIT_CONFIG_KEY_${count}`] = key;
    result[`GIT_CONFIG_VALUE_${count}`] = value;
    result.GIT_CONFIG_COUNT = String(++count);
  }
  return result;
}

function failure([command]: readonly string[], { status, stderr }: Ending): TrunksError {
  const reason = stderr.trim() || `exit status ${status}`;
  return new TrunksError("git_failed", `git ${command} failed: ${reason}`, { data: { status, stderr } });
}

function notStarted(cwd: string | undefined): TrunksError {
  const folder = cwd ? `, and that the folder ${cwd} exists` : "";
  return new TrunksError("git_failed", `could not start git. Check that it is installed and on PATH${folder}.`);
}
