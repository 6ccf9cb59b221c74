// The first process of a container that runs steps. It starts them at the runner's request, which is quicker than the
// engine's `exec`, keeps their environment off command lines, and lets signals reach them. It exits when its stdin
// closes, so the container stops if the runner dies.
import { createInterface } from "node:readline";
import { messageOf } from "../../../lib/errors.ts";
import { type StartedProcess, startProcess } from "../process.ts";
import { findProgram } from "../programs.ts";
import { createRelay } from "../sockets.ts";
import type { AgentReply, AgentRequest, Relay } from "./protocol.ts";

const [pipe = "", relays = "[]"] = process.argv.slice(2);
let current: StartedProcess | undefined;

function reply(message: AgentReply): void {
  // A step may have written to our output, as `> /proc/1/fd/1` does, and left its line open.
  process.stdout.write(`\n${JSON.stringify(message)}\n`);
}

async function handleRequest(request: AgentRequest): Promise<void> {
  if (request.type === "stop") return current?.stop(request.signal);
  try {
    current = startProcess(request.command, pipe);
    reply({ type: "exited", code: await current.exited });
  } catch (error) {
    reply({ type: "failed", message: messageOf(error) });
  }
}

// The title is changed so that a workflow's `pkill node` does not kill the agent.
process.title = "trunks-agent";
for (const { port, target } of JSON.parse(relays) as Relay[]) {
  // Errors are ignored: there may be no IPv6, and on the host's network the job service already has its port.
  for (const host of ["127.0.0.1", "::1"]) {
    createRelay(target)
      .on("error", () => {})
      .listen(port, host);
  }
}
createInterface({ input: process.stdin })
  .on("line", (line) => void handleRequest(JSON.parse(line)))
  .on("close", () => process.exit(0));
const env = Object.fromEntries(Object.entries(process.env).map(([name, value = ""]) => [name, value]));
reply({ type: "ready", env, hasBash: findProgram("bash", env.PATH) !== undefined });
