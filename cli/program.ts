import { Command } from "commander";
import manifest from "../package.json" with { type: "json" };
import { addActionsCommands } from "./actions/group.ts";
import { addCompletionCommands } from "./completion.ts";
import { addDoctorCommand } from "./doctor.ts";
import { addMirrorCommands } from "./mirror.ts";
import { addMountCommands } from "./mount.ts";
import { addPullCommands } from "./pr.ts";
import { addBranchCommands, addTagCommands } from "./refs.ts";
import { addRepoCommands } from "./repo.ts";
import { addRunnerCommand } from "./runner.ts";
import { addSavedCommands } from "./saved.ts";
import { addShellCommand } from "./shell.ts";
import { addStorageCommands } from "./storage/group.ts";
import { addUiCommand } from "./ui.ts";
import { addUpkeepCommands } from "./upkeep.ts";
import { addWorkspaceCommands } from "./workspace.ts";

/** The commands under each heading of the help. Each imports its heavy modules only when it runs. */
const GROUPS: Record<string, ((program: Command) => void)[]> = {
  "Storage and repos:": [addStorageCommands, addRepoCommands, addBranchCommands, addTagCommands, addUpkeepCommands],
  "Folders:": [addMountCommands, addWorkspaceCommands, addSavedCommands],
  "CI and GitHub:": [addPullCommands, addRunnerCommand, addActionsCommands, addUiCommand, addMirrorCommands],
  "This machine:": [addDoctorCommand, addShellCommand, addCompletionCommands],
};

const FIRST_STEPS = `
To start:
  trunks storage add primary --url s3://bucket    or: --backend local --path DIR
  trunks init && git push                         in a Git repository
  trunks runner                                   runs its workflows
  git clone trunks://primary/REPO`;

/** Every command. Wrong usage is reported, and then thrown as a `CommanderError`. */
export function createProgram(): Command {
  const program = new Command("trunks")
    .description(manifest.description)
    .version(manifest.version, "-V, --version", "print the version")
    .helpOption("-h, --help", "print this help")
    // Otherwise a command's own value, such as the message "-Various fixes", would be taken for -V.
    .enablePositionalOptions()
    .addHelpText("after", FIRST_STEPS)
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .configureOutput({ outputError: (text, write) => write(usageError(text)) })
    .exitOverride();
  for (const [heading, adders] of Object.entries(GROUPS)) {
    program.commandsGroup(heading);
    for (const addCommands of adders) addCommands(program);
  }
  finishHelp(program, program.name());
  return program;
}

function finishHelp(command: Command, words: string): void {
  if (command.commands.length > 0) command.helpCommand("help [command]", "print a command's help");
  command.showHelpAfterError(`Usage: ${words} ${command.usage()}\nFor more: ${words} --help`);
  for (const child of command.commands) finishHelp(child, `${words} ${child.name()}`);
}

/** Commander quotes a mistyped flag with its value, which may be a credential. */
function usageError(text: string): string {
  return text.replace(/^error:/, "trunks:").replace(/(unknown option '[^=']*)=.*'/, "$1'");
}
