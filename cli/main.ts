import { CommanderError } from "commander";
import { hasCode, messageOf, systemCode } from "../lib/errors.ts";
import { isInFolderNotUtf8 } from "../lib/git/byte-paths.ts";
import { complain } from "./print.ts";
import { createProgram } from "./program.ts";
import { withImpliedShell } from "./shell.ts";

let isOutputLost = false;
process.stdout.once("error", onOutputLost).on("error", () => {});

void main().catch(reportFailure);

async function main(): Promise<void> {
  await createProgram().parseAsync(withImpliedShell(process.argv));
}

function reportFailure(error: unknown): void {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    if (systemCode(error) !== "EPIPE" || !isOutputLost) complain(messageOf(error));
    if (isInFolderNotUtf8()) {
      complain("this folder's path is not UTF-8. Git works here, but trunks needs it renamed to find its repository.");
    }
    process.exitCode = hasCode(error, "usage") ? 2 : 1;
  }
}

/** `trunks … | head` closes the pipe early, which is not a failure. SIGTERM handlers run, so that a command cleans up. */
function onOutputLost(error: Error): void {
  isOutputLost = true;
  if (systemCode(error) !== "EPIPE") {
    complain(`cannot print the result: ${messageOf(error)}`);
    process.exitCode = 1;
  }
  if (!process.emit("SIGTERM", "SIGTERM")) process.exit();
}
