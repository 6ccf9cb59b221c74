import type { Command } from "commander";
import { addArtifactsCommand } from "./artifacts.ts";
import { addLintCommand } from "./lint.ts";
import { addManageCommands } from "./manage.ts";
import { addReadCommands } from "./read.ts";
import { addRunCommand } from "./run.ts";
import { addSecretsCommands } from "./secrets.ts";
import { addVendorCommand } from "./vendor.ts";

export function addActionsCommands(program: Command): void {
  const actions = program.command("actions").description("see and steer workflow runs");
  addReadCommands(actions);
  addRunCommand(actions);
  addManageCommands(actions);
  addArtifactsCommand(actions);
  addLintCommand(actions);
  addSecretsCommands(actions);
  addVendorCommand(actions);
}
