import type { Command } from "commander";
import { addArtifactsCommand } from "./artifacts.ts";
import { addLintCommand } from "./lint.ts";
import { addManageCommands } from "./manage.ts";
import { addReadCommands } from "./read.ts";
import { addRunCommand } from "./run.ts";
import { addSecretsCommands } from "./secrets.ts";
import { addVendorCommand } from "./vendor.ts";

const COMMANDS: ((actions: Command) => void)[] = [
  addReadCommands,
  addRunCommand,
  addManageCommands,
  addArtifactsCommand,
  addLintCommand,
  addSecretsCommands,
  addVendorCommand,
];

export function addActionsCommands(program: Command): void {
  const actions = program.command("actions").description("see and steer workflow runs");
  for (const addCommands of COMMANDS) addCommands(actions);
}
