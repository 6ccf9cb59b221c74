import { spawnSync } from "node:child_process";
import { resolve } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { TrunksError } from "../lib/errors.ts";
import type { ExecutorSettings } from "../runner/execute/contract.ts";
import { DEFAULT_LOG_MEBIBYTES, defaultSettings } from "../runner/execute/settings.ts";
import { repeated, wholeNumber } from "./options.ts";

export interface ExecutorFlags {
  executor?: "host" | "container";
  image?: [label: string, image: string][];
  containerEngine?: string;
  workDir?: string;
  actionSource?: string;
  passEnv?: string[];
  actionNode?: Record<number, string>;
  logLimit?: number;
}

export function withActionSource(command: Command): Command {
  const help = "fetch owner/repo actions from under this Git URL or folder (default: https://github.com)";
  return command.option("--action-source <url>", help);
}

export function withExecutor(command: Command): Command {
  const executor = new Option("--executor <kind>", "where steps run (default: host)").choices(["host", "container"]);
  return withActionSource(command.addOption(executor))
    .option("--image <label=image>", "the container executor's image for a runs-on label; repeatable", labelledImage)
    .option("--container-engine <command>", "docker, podman or a path (default: the first of them on PATH)")
    .option("--work-dir <folder>", "keep workspaces, actions and tools here (default: under the cache folder)")
    .option("--pass-env <name>", "give this variable to steps on the host; repeatable", repeated)
    .option(
      "--action-node <path>",
      "a Node for the actions that ask for its version, such as node24; repeatable",
      nodeProgram,
    )
    .option("--log-limit <MiB>", `cut a job's log off at this size (default: ${DEFAULT_LOG_MEBIBYTES})`, wholeNumber);
}

export function executorSettings(flags: ExecutorFlags): ExecutorSettings {
  const defaults = defaultSettings();
  const given = Object.fromEntries(flags.image ?? []);
  // Of the labels that match a job the last one wins, so the defaults go first.
  const kept = Object.entries(defaults.images).filter(([label]) => !(label in given));
  return {
    workFolder: resolve(flags.workDir ?? defaults.workFolder),
    executor: flags.executor ?? defaults.executor,
    images: { ...Object.fromEntries(kept), ...given },
    engine: flags.containerEngine ?? defaults.engine,
    actionSource: checkedSource(flags.actionSource ?? defaults.actionSource),
    passEnv: flags.passEnv ?? defaults.passEnv,
    actionNodes: flags.actionNode ?? defaults.actionNodes,
    logLimit: flags.logLimit === undefined ? defaults.logLimit : flags.logLimit * 1024 * 1024,
  };
}

function labelledImage(text: string, earlier: [string, string][] = []): [string, string][] {
  const [, label, image] = /^([^=\s]+)=(\w\S*)$/.exec(text) ?? [];
  if (!label || !image) throw new InvalidArgumentError("Write LABEL=IMAGE, such as ubuntu-latest=node:24.");
  return [...earlier, [label, image]];
}

/** Asks the program for its version, so that a wrong path stops the runner at its start. */
function nodeProgram(text: string, earlier: Record<number, string> = {}): Record<number, string> {
  const program = resolve(text);
  const { stdout } = spawnSync(program, ["--version"], { encoding: "utf8", timeout: 30_000 });
  const major = /^v(\d+)\.\d+\.\d+/.exec(stdout ?? "")?.[1];
  if (!major) throw new InvalidArgumentError("Give the path of a Node program, such as /opt/node24/bin/node.");
  return { ...earlier, [major]: program };
}

/** The URL is shown in logs and given to Git on its command line. */
function checkedSource(source: string): string {
  if (/^https?:\/\/[^/]*@|:\/\/[^/]*:[^/]*@|\?/i.test(source)) {
    const advice = "Set up a Git credential helper for it instead.";
    throw new TrunksError("usage", `the action source must hold no credentials and no query. ${advice}`);
  }
  return source.includes(":") ? source : resolve(source);
}
