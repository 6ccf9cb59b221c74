import { randomUUID } from "node:crypto";
import { closeSync, constants, fchmodSync, fstatSync, lstatSync, openSync, readSync, unlink } from "node:fs";
import { join } from "node:path";
import { systemCode, TrunksError } from "../../lib/errors.ts";
import { decodeText, formatBytes } from "../../lib/text.ts";

/** The files by which a step talks to the runner. Each is a key of the `github` context, and a `GITHUB_` variable. */
const FILE_COMMANDS = ["env", "output", "path", "state", "step_summary"] as const;
export type FileCommand = (typeof FILE_COMMANDS)[number];
export type CommandFiles = Record<FileCommand, string>;

const MAX_SUMMARY = 1024 * 1024;
const MAX_FILE = 16 * 1024 * 1024;

/** Picks new paths for each step, so that a process left running by an earlier step cannot write to them. */
export function nameCommandFiles(folder: string): CommandFiles {
  const id = randomUUID();
  return Object.fromEntries(FILE_COMMANDS.map((name) => [name, join(folder, `${name}_${id}`)])) as CommandFiles;
}

// These files are tiny and every step has five, so the calls are synchronous: the thread pool would cost more.
export function createCommandFiles(files: CommandFiles): void {
  for (const path of Object.values(files)) {
    const file = openSync(path, "wx");
    // A container may run as any user. The job's folder keeps the host's other users out.
    fchmodSync(file, 0o666);
    closeSync(file);
  }
}

/** Returns "" if the step has deleted the file. */
export function readCommandFile(files: CommandFiles, command: FileCommand): string {
  if (!lstatSync(files[command], { throwIfNoEntry: false })?.size) return "";
  const name = `GITHUB_${command.toUpperCase()}`;
  const bytes = readJobFile(files[command], name, command === "step_summary" ? MAX_SUMMARY : MAX_FILE);
  // PowerShell may write UTF-16. All else is kept as it is, carriage returns too.
  return bytes[0] === 0xff ? decodeText(bytes, name) : bytes.toString().replace(/^\uFEFF/, "");
}

/** Does not wait for the deletions. Any file that remains is removed with the job's folder. */
export function discardCommandFiles(files: CommandFiles): void {
  for (const path of Object.values(files)) unlink(path, () => {});
}

/** Reads a file defensively: the job may have replaced it with a link to a runner's file, a pipe or something huge. */
export function readJobFile(path: string, name: string, limit: number): Buffer {
  let file: number;
  try {
    file = openSync(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  } catch (error) {
    throw systemCode(error) === "ELOOP" ? notAFile(name) : error;
  }
  try {
    const stats = fstatSync(file);
    if (!stats.isFile()) throw notAFile(name);
    if (stats.size > limit) {
      const sizes = `${formatBytes(stats.size)}, over the limit of ${formatBytes(limit)}`;
      throw new TrunksError("limit_exceeded", `${name} is ${sizes}.`);
    }
    const bytes = Buffer.alloc(stats.size);
    return stats.size === 0 ? bytes : bytes.subarray(0, readSync(file, bytes));
  } finally {
    closeSync(file);
  }
}

function notAFile(name: string): TrunksError {
  return new TrunksError("invalid", `${name} is not a regular file.`);
}

/** Reads lines of `name=value`, and blocks from `name<<DELIMITER` to `DELIMITER`. */
export function parseAssignments(text: string, file: string): [name: string, value: string][] {
  const assignments: [string, string][] = [];
  const lines = text.split("\n");
  for (let at = 0; at < lines.length; at++) {
    const line = lines[at] ?? "";
    if (line.trim() === "") continue;
    const sign = /=|<<(?=.)/.exec(line);
    if (!sign?.index) {
      const advice = "Write name=value, or name<<DELIMITER for a value of several lines.";
      throw new TrunksError("invalid", `Line ${at + 1} of ${file} cannot be read. ${advice}`);
    }
    const name = line.slice(0, sign.index);
    const rest = line.slice(sign.index + sign[0].length);
    if (sign[0] === "=") {
      assignments.push([name, rest]);
      continue;
    }
    const end = lines.indexOf(rest, at + 1);
    if (end < 0) {
      const advice = "Its delimiter must stand on a line of its own.";
      throw new TrunksError("invalid", `The value that starts on line ${at + 1} of ${file} never ends. ${advice}`);
    }
    assignments.push([name, lines.slice(at + 1, end).join("\n")]);
    at = end;
  }
  return assignments;
}
