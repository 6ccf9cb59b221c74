import { type Command, InvalidArgumentError } from "commander";
import { usingSelectedStorage } from "./open.ts";
import { wholeNumber, withStorage } from "./options.ts";
import { note } from "./print.ts";

interface UiFlags {
  storage?: string;
  host: string;
  port: number;
}

export function addUiCommand(program: Command): void {
  withStorage(program.command("ui"))
    .description("serve a dashboard of runs, logs and runners")
    .option("--host <address>", "listen here; beyond loopback a token is needed", "127.0.0.1")
    .option("--port <number>", "listen on this port, or with 0 on any that is free", portNumber, 7878)
    .addHelpText("after", "\nTRUNKS_UI_TOKEN sets the token. Without it, one is made up where one is needed.")
    .action(serve);
}

async function serve({ storage: name, host, port }: UiFlags): Promise<void> {
  const [{ gitIdentity }, { startDashboard }] = await Promise.all([
    import("../lib/git/identity.ts"),
    import("../server/dashboard/server.ts"),
  ]);
  await usingSelectedStorage({ storage: name }, async (storage) => {
    const [actor, token] = [(await gitIdentity()).name, process.env.TRUNKS_UI_TOKEN || undefined];
    const dashboard = await startDashboard({ storage, host, port, actor, token });
    const stopped = new Promise((resolve) => process.once("SIGINT", resolve).once("SIGTERM", resolve));
    note(`The dashboard of ${storage.label} is at this address. Stop it with Ctrl-C.`);
    console.log(dashboard.url);
    await stopped;
    await dashboard.close();
  });
}

function portNumber(text: string): number {
  if (wholeNumber(text) > 65_535) throw new InvalidArgumentError("Give a number up to 65535.");
  return Number(text);
}
