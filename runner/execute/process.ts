import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, constants, existsSync, openSync } from "node:fs";
import { constants as system } from "node:os";
import { messageOf, systemCode, TrunksError } from "../../lib/errors.ts";
import { killTree, sendSignal } from "./process-tree.ts";
import { findProgram } from "./programs.ts";

export interface Command {
  /** The program, which is looked up on the PATH of `env`, and its arguments. */
  words: string[];
  cwd: string;
  /** The whole environment. */
  env: Record<string, string>;
}

export type StopSignal = "SIGINT" | "SIGTERM" | "SIGKILL";

export interface StartedProcess {
  /** The exit code, or 128 plus the number of the signal that ended it. Rejects if the process could not start. */
  exited: Promise<number>;
  /** Signals its whole group. `SIGKILL` also reaches descendants that left the group. */
  stop(signal: StopSignal): void;
}

/**
 * Starts a command in a session of its own, with no input, and both its outputs going to the pipe at `pipePath`.
 * `prefix` is a command that replaces itself with the one that follows it.
 */
export function startProcess(
  command: Command,
  pipePath: string,
  prefix: string[] = [],
): StartedProcess & { pid?: number } {
  const { words, cwd, env } = command;
  // A program that cannot start goes without the prefix, so that the error names the real cause.
  const isPrefixed = prefix.length > 0 && findProgram(words[0] ?? "", env.PATH, cwd) !== undefined;
  const [program = "", ...args] = isPrefixed ? [...prefix, ...words] : words;
  const output = openSync(pipePath, constants.O_WRONLY);
  let child: ChildProcess;
  try {
    child = spawn(program, args, { cwd, env, detached: true, stdio: ["ignore", output, output] });
  } catch (error) {
    throw notStarted(command, error);
  } finally {
    closeSync(output);
  }
  const { pid } = child;
  return {
    pid,
    exited: new Promise((resolve, reject) => {
      child.on("error", (error) => reject(notStarted(command, error)));
      child.on("exit", (code, signal) => resolve(code ?? 128 + (signal ? system.signals[signal] : 0)));
    }),
    stop(signal: StopSignal): void {
      if (pid === undefined) return;
      if (signal === "SIGKILL") killTree(pid);
      else sendSignal(-pid, signal);
    },
  };
}

function notStarted({ words: [program], cwd, env }: Command, error: unknown): TrunksError {
  const failed = (reason: string): TrunksError => new TrunksError("invalid", `Could not start ${program}: ${reason}`);
  if (!existsSync(cwd)) return failed(`the working directory ${cwd} does not exist.`);
  // Node's own message for this one would quote the value, which may be a secret.
  const withNul = Object.keys(env).find((name) => `${name}${env[name]}`.includes("\0"));
  if (withNul) return failed(`the variable ${withNul} holds a NUL character.`);
  switch (systemCode(error)) {
    case "ENOENT":
      return failed("command not found.");
    case "EACCES":
      return failed("permission denied. Is it executable?");
    case "E2BIG":
      return failed("its environment is too large. Linux allows 128 KiB a variable; pass more in a file.");
    default:
      return failed(messageOf(error));
  }
}

export interface ToolOptions {
  env?: NodeJS.ProcessEnv;
  input?: string;
  /** Receives stdout and stderr as they arrive. */
  onOutput?(bytes: Buffer): void;
  signal?: AbortSignal;
}

const MAX_TOOL_OUTPUT = 1024 * 1024;

/** Runs a program that the runner itself needs, and returns its trimmed stdout. A failure quotes its stderr. */
export function runTool(program: string, args: readonly string[], options: ToolOptions = {}): Promise<string> {
  const { env, input, onOutput, signal } = options;
  // It gets its own process group, so that Ctrl-C at the runner's terminal does not interrupt it.
  const child = spawn(program, args, { env, signal, detached: true });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].on("data", (bytes: Buffer) => {
      output[name] = (output[name] + bytes.toString()).slice(-MAX_TOOL_OUTPUT);
      onOutput?.(bytes);
    });
  }
  child.stdin.on("error", () => {}).end(input);
  return new Promise((resolve, reject) => {
    const fail = (reason: string): void =>
      reject(new TrunksError("invalid", `${program} ${args[0]} failed: ${reason}`));
    child.on("error", (error) => fail(systemCode(error) === "ENOENT" ? `${program} is not installed.` : error.message));
    child.on("close", (code) => {
      if (code === 0) resolve(output.stdout.trim());
      else fail(output.stderr.trim().split("\n").slice(-5).join("\n") || `exit code ${code}`);
    });
  });
}
