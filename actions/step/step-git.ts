import type { Writable } from "node:stream";
import { which } from "@actions/io";
import { TrunksError } from "../../lib/errors.ts";
import { type GitResult, tryGit } from "../../lib/git/git.ts";

interface GitSettings {
  /** Added to the step's environment. */
  env?: Record<string, string>;
  /** Git settings for these commands only. They are not written to a file. */
  config?: Record<string, string>;
}

/** Runs Git in one folder of the workspace as a later step would: found on the job's PATH, and shown in its log. */
export class StepGit {
  readonly folder: string;
  readonly #settings: GitSettings;

  constructor(folder: string, settings: GitSettings = {}) {
    this.folder = folder;
    this.#settings = settings;
  }

  with({ env, config }: GitSettings): StepGit {
    const own = this.#settings;
    return new StepGit(this.folder, { env: { ...own.env, ...env }, config: { ...own.config, ...config } });
  }

  /** Runs a command and shows it in the log. Throws if it fails. */
  async run(args: string[]): Promise<void> {
    requireSuccess(args, await this.attempt(args));
  }

  /** Like `run`, but returns a failure instead of throwing. */
  async attempt(args: string[]): Promise<GitResult> {
    process.stdout.write(`[command]${[await which("git", true), ...args].join(" ")}\n`);
    return this.#start(args, process.stdout);
  }

  /** Like `attempt`, with nothing in the log. */
  attemptSilently(args: string[]): Promise<GitResult> {
    return this.#start(args);
  }

  /** The output of a command that must succeed, without its last line ending. */
  async read(args: string[]): Promise<string> {
    return requireSuccess(args, await this.#start(args)).replace(/\n$/, "");
  }

  /** Like `read`, but returns undefined if the command fails. */
  ask(args: string[]): Promise<string | undefined> {
    return this.read(args).catch(() => undefined);
  }

  async lines(args: string[]): Promise<string[]> {
    return (await this.read(args)).split("\n").filter(Boolean);
  }

  #start(args: string[], echo?: Writable): Promise<GitResult> {
    const { env, config } = this.#settings;
    return tryGit(args, {
      cwd: this.folder,
      env: { GIT_TERMINAL_PROMPT: "0", LANGUAGE: "en", ...env },
      config,
      echo,
      // The remote helper on the job's PATH is the one that knows the credentials of earlier steps.
      keepPath: true,
      // A hook or an SSH master connection may outlive Git, and must not hold up the step.
      closeTimeoutMs: 10_000,
    });
  }
}

export function requireSuccess([command]: string[], { status, stdout, stderr }: GitResult): string {
  if (status === 0) return stdout;
  const lines = stderr.split(/[\r\n]+/).filter((line) => line.trim() !== "" && !/^hint:|\d% \(/.test(line));
  throw new TrunksError("git_failed", `git ${command} failed: ${lines.slice(-20).join("\n") || `status ${status}`}`);
}
