import { type Command, InvalidArgumentError, Option } from "commander";
import { checkRepoName } from "../lib/config/address.ts";
import { checkStorage } from "../lib/config/profiles.ts";
import { hasCode, TrunksError } from "../lib/errors.ts";
import type { PageOptions } from "../lib/page.ts";

export interface JsonFlag {
  json?: boolean;
}

export interface ListFlags extends JsonFlag, PageOptions {}

export interface RepoFlags {
  storage?: string;
  repo?: string;
}

export function withJson(command: Command): Command {
  return command.option("--json", "print the result as JSON");
}

export function withList(command: Command): Command {
  return withPaging(withJson(command));
}

export function withPaging(command: Command): Command {
  return command
    .option("--limit <count>", "list at most this many", wholeNumber, 20)
    .option("--offset <count>", "leave out this many first", wholeNumber, 0);
}

export function withStorage(command: Command): Command {
  return command.option(
    "--storage <name|url>",
    "the storage (default: this work tree's, or the only primary)",
    checked(checkStorage),
  );
}

/** `--backend`, as another name for `--storage`. */
export function backendOption(): Option {
  return new Option("--backend <url>", "the same as --storage").argParser(checked(checkStorage)).conflicts("storage");
}

export function withRepo(command: Command): Command {
  return withStorage(command).option("--repo <name>", "the repo (default: this work tree's)", checked(checkRepoName));
}

export interface NameFlag {
  name?: string;
}

/** Adds a name that may be given as an argument or with `--name`. */
export function withName(command: Command, meaning: string, check: ArgumentCheck = () => {}): Command {
  const parse = checked(check);
  return command.argument("[name]", meaning, parse).option("--name <name>", "the same as the argument", parse);
}

export function nameFrom(argument: string | undefined, { name }: NameFlag): string | undefined {
  if (argument && name && argument !== name) throw new TrunksError("usage", "give the name only once.");
  return argument || name;
}

export function requiredName(argument: string | undefined, flags: NameFlag, kind: string): string {
  const name = nameFrom(argument, flags);
  if (!name) throw new TrunksError("usage", `give the ${kind}'s name, alone or after --name.`);
  return name;
}

/** Runs `read` on what the user typed, and turns an `invalid` error into a `usage` error, which exits with 2. */
export function asUsage<Result>(read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw hasCode(error, "invalid") ? new TrunksError("usage", error.message) : error;
  }
}

/** Throws `invalid` for a text that is malformed. */
export type ArgumentCheck = (text: string) => unknown;

/** Commander's own error would quote the value, which may be a URL with a password. An empty value is not checked. */
export function checked(check: ArgumentCheck): (text: string) => string {
  return (text) => {
    if (text !== "") asUsage(() => check(text));
    return text;
  };
}

export function days(text: string): number {
  if (!/^\d{1,6}(\.\d+)?d?$/.test(text)) throw new InvalidArgumentError("Give a number of days.");
  return Number.parseFloat(text);
}

export function wholeNumber(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError("Give a whole number.");
  return Number(text);
}

/** For a flag that may be given more than once. */
export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}
