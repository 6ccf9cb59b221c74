import { posix } from "node:path";
import type { Annotation } from "../../lib/ci/results.ts";
import { messageOf, TrunksError } from "../../lib/errors.ts";
import { isInside } from "../../lib/paths.ts";
import { readJobFile } from "./file-commands.ts";
import { LineCutter } from "./lines.ts";
import type { AnnotationDetails } from "./log.ts";
import { type MatchedProblem, type Matcher, parseMatchers } from "./matchers.ts";
import type { StepRun } from "./state.ts";
import { parseWorkflowCommand, type WorkflowCommand } from "./workflow-command.ts";

const MAYBE_COMMAND = /(?<=^|\n)[ \t]*(?:::|##\[)[^\n]*/g;
const MAX_MATCHER_FILE = 256 * 1024;

/** Reads one process's output: runs its workflow commands, and logs the rest. */
export class StepOutput {
  /** Set when a workflow command failed, which fails the step. */
  failed = false;
  readonly #run: StepRun;
  readonly #cutter: LineCutter;
  #resumeToken: string | undefined;

  constructor(run: StepRun) {
    this.#run = run;
    this.#cutter = new LineCutter(run.job.log.masker, (lines) => this.#read(lines));
  }

  write(bytes: Buffer): void {
    this.#cutter.write(bytes);
  }

  end(): void {
    this.#cutter.end();
  }

  /** Text between commands stays in one piece, since most output has none and may be huge. */
  #read(lines: string): void {
    let done = 0;
    const candidates = lines.includes("::") || lines.includes("##[") ? lines.matchAll(MAYBE_COMMAND) : [];
    for (const { 0: line, index } of candidates) {
      if (index > done) this.#print(lines.slice(done, index - 1));
      this.#readCommand(line);
      done = index + line.length + 1;
    }
    if (done <= lines.length) this.#print(lines.slice(done));
  }

  #print(text: string): void {
    const { log, matchers } = this.#run.job;
    if (log.isFull) return;
    if (matchers.isEmpty) {
      log.write(text);
      return;
    }
    const lines = log.masker.mask(text).split("\n");
    let done = 0;
    try {
      for (const [index, problem] of matchers.scan(lines).entries()) {
        if (!problem) continue;
        if (index > done) log.write(lines.slice(done, index).join("\n"));
        log.annotate(problem.level, problem.message, this.#locate(problem), lines[index]);
        done = index + 1;
      }
    } catch (error) {
      log.annotate("warning", messageOf(error));
    }
    if (done < lines.length) log.write(lines.slice(done).join("\n"));
  }

  #readCommand(line: string): void {
    const { job } = this.#run;
    const command = parseWorkflowCommand(line);
    try {
      if (command && command.name === this.#resumeToken) this.#resumeToken = undefined;
      else if (!command || this.#resumeToken !== undefined || !this.#runCommand(command)) this.#print(line);
      else if (job.echoesCommands && command.name !== "add-mask") job.log.write(line);
    } catch (error) {
      this.failed = true;
      job.log.annotate("error", `Cannot obey ::${command?.name}::. ${messageOf(error)}`);
    }
  }

  /** False if there is no such command. */
  #runCommand({ name, properties, data }: WorkflowCommand): boolean {
    const { job, outputs, state } = this.#run;
    const command = name.toLowerCase();
    switch (command) {
      case "error":
      case "warning":
      case "notice":
        this.#annotate(command, data, properties);
        break;
      case "group":
      case "endgroup":
        job.log.write(data, `##[${command}]`);
        break;
      case "debug":
        if (job.isDebugging) job.log.write(data, "##[debug]");
        break;
      case "add-mask":
        job.log.addMask(data);
        break;
      case "stop-commands":
        if (/^(pause-logging)?$/i.test(data)) throw new TrunksError("invalid", "Give a token that is hard to guess.");
        this.#resumeToken = data;
        break;
      case "echo":
        if (!/^(on|off)$/i.test(data.trim())) throw new TrunksError("invalid", "Give on or off.");
        job.echoesCommands = /on/i.test(data);
        break;
      case "set-output":
        outputs[nameOf(properties)] = data;
        break;
      case "save-state":
        state[nameOf(properties)] = data;
        break;
      case "set-env":
        this.#requireOptIn("GITHUB_ENV");
        job.setVariable(nameOf(properties), data);
        break;
      case "add-path":
        this.#requireOptIn("GITHUB_PATH");
        job.addPath(data);
        break;
      case "add-matcher":
        for (const matcher of this.#readMatchers(data)) job.matchers.add(matcher);
        break;
      case "remove-matcher":
        if (properties.has("owner")) job.matchers.remove(properties.get("owner") ?? "");
        else for (const { owner } of this.#readMatchers(data)) job.matchers.remove(owner);
        break;
      default:
        return false;
    }
    return true;
  }

  #annotate(level: Annotation["level"], message: string, properties: Map<string, string>): void {
    const position = { file: properties.get("file"), line: properties.get("line"), column: properties.get("col") };
    this.#run.job.log.annotate(level, message, {
      ...this.#locate(position),
      title: properties.get("title"),
      end_line: positionOf(properties.get("endline")),
      end_column: positionOf(properties.get("endcolumn")),
    });
  }

  /** Makes the path of a file in the workspace relative to the workspace. */
  #locate({ file, fromPath = "", line, column }: Omit<MatchedProblem, "level" | "message">): AnnotationDetails {
    const { workspace } = this.#run.job;
    const path = file && posix.resolve(workspace, posix.dirname(fromPath), file);
    const shown = path && isInside(workspace, path) ? posix.relative(workspace, path) : file;
    return { file: shown || undefined, line: positionOf(line), column: positionOf(column) };
  }

  /** These commands are off by default, since any logged line could use them to change what later steps run. */
  #requireOptIn(instead: string): void {
    if (this.#run.env.ACTIONS_ALLOW_UNSECURE_COMMANDS?.toLowerCase() === "true") return;
    throw new TrunksError("unsupported", `Write to $${instead}, or set ACTIONS_ALLOW_UNSECURE_COMMANDS to true.`);
  }

  /** Matchers only decorate the log, so one that cannot be used is no failure. */
  #readMatchers(path: string): Matcher[] {
    const { job } = this.#run;
    try {
      const file = job.processHost.hostFile(posix.resolve(job.workspace, path));
      return parseMatchers(readJobFile(file, path, MAX_MATCHER_FILE), path);
    } catch (error) {
      job.log.annotate("warning", messageOf(error));
      return [];
    }
  }
}

function nameOf(properties: Map<string, string>): string {
  const name = properties.get("name");
  if (!name) throw new TrunksError("invalid", "It needs a name, as in ::set-output name=result::42.");
  return name;
}

function positionOf(text: string | undefined): number | undefined {
  return text && /^\d{1,9}$/.test(text.trim()) ? Number(text) : undefined;
}
