import { type ExecOutput, getExecOutput } from "@actions/exec";
import { TrunksError } from "../../lib/errors.ts";
import { withConfig } from "../../lib/git/git.ts";

export interface GitSettings {
  /** Laid over the step's environment. */
  env?: Record<string, string>;
  /** For these commands alone. */
  config?: Record<string, string>;
}

/** Git in one folder of the workspace, run as a later step would run it: by the job's PATH, and shown in its log. */
export class WorkTree {
  readonly folder: string;
  readonly #settings: GitSettings;

  constructor(folder: string, settings: GitSettings = {}) {
    this.folder = folder;
    this.#settings = settings;
  }

  with({ env, config }: GitSettings): WorkTree {
    const own = this.#settings;
    return new WorkTree(this.folder, { env: { ...own.env, ...env }, config: { ...own.config, ...config } });
  }

  /** Runs a command in the log. It must succeed. */
  async run(args: string[]): Promise<void> {
    requireSuccess(args, await this.attempt(args));
  }

  /** Runs a command in the log, where failure is an answer. */
  attempt(args: string[]): Promise<ExecOutput> {
    return this.#exec(args, { silent: false });
  }

  /** The same, with nothing in the log. */
  attemptSilently(args: string[]): Promise<ExecOutput> {
    return this.#exec(args, { silent: true });
  }

  /** The output of a command that must succeed, without its last line ending. */
  async read(args: string[]): Promise<string> {
    return requireSuccess(args, await this.#exec(args, { silent: true })).replace(/\n$/, "");
  }

  /** The same, or nothing if the command fails. */
  ask(args: string[]): Promise<string | undefined> {
    return this.read(args).catch(() => undefined);
  }

  async lines(args: string[]): Promise<string[]> {
    return (await this.read(args)).split("\n").filter(Boolean);
  }

  /** There is no input: if Git ended without reading it, the toolkit would crash on the broken pipe. */
  #exec(args: string[], { silent }: { silent: boolean }): Promise<ExecOutput> {
    const { env, config } = this.#settings;
    const variables = withConfig({ ...process.env, GIT_TERMINAL_PROMPT: "0", LANGUAGE: "en", ...env }, config);
    return getExecOutput("git", args, {
      cwd: this.folder,
      env: variables as Record<string, string>,
      ignoreReturnCode: true,
      silent,
    });
  }
}

export function requireSuccess([command]: string[], { exitCode, stdout, stderr }: ExecOutput): string {
  if (exitCode === 0) return stdout;
  const lines = stderr.split(/[\r\n]+/).filter((line) => line.trim() !== "" && !/^hint:|\d% \(/.test(line));
  throw new TrunksError("git_failed", `git ${command} failed: ${lines.slice(-20).join("\n") || `status ${exitCode}`}`);
}
