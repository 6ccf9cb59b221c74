import { spawn } from "node:child_process";
import { once } from "node:events";
import type { Command } from "commander";
import { messageOf, TrunksError } from "../lib/errors.ts";
import { pathWithHelper } from "../lib/installation.ts";
import { note } from "./print.ts";

export function addShellCommand(program: Command): void {
  program.command("shell").description("open a shell in which Git finds the helper").action(shell);
}

/** A bare `trunks` in a terminal opens the shell, unless it is typed in that shell. */
export function withImpliedShell(argv: readonly string[]): readonly string[] {
  const isBare = argv.length === 2 && process.stdin.isTTY && process.stdout.isTTY && !process.env.TRUNKS_SHELL;
  return isBare ? [...argv, "shell"] : argv;
}

async function shell(): Promise<void> {
  const tree = (await import("./lazy-trunk.ts")).findWorkTree();
  const hidden = tree?.mode === "no-git" ? tree : undefined;
  const command = process.env.SHELL || "sh";
  note("In this shell Git can reach trunks:// remotes. See the commands with trunks --help, and leave with exit.");
  if (hidden) note(`Git works on ${hidden.root} here, whichever folder you go to.`);
  const env = { ...process.env, ...hidden?.git.env, PATH: pathWithHelper(), TRUNKS_SHELL: "1" };
  // Ctrl-C is for the shell.
  process.on("SIGINT", () => {});
  const [status] = await once(spawn(command, { env, stdio: "inherit" }), "exit").catch((error: unknown) => {
    throw new TrunksError("not_found", `could not start ${command}: ${messageOf(error)}. Set SHELL to your shell.`);
  });
  process.exitCode = status ?? 1;
}
