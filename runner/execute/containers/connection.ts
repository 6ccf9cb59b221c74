import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { TrunksError } from "../../../lib/errors.ts";
import { onAbort } from "../abort.ts";
import { LineCutter } from "../lines.ts";
import { Masker } from "../masker.ts";
import type { Command, StartedProcess, StopSignal } from "../process.ts";
import { type AgentReply, type AgentRequest, parseReply } from "./protocol.ts";

/** How long an agent gets to report a killed process, or to exit, before the engine's command is killed. */
const KILL_TIMEOUT = 5_000;

/** The runner's connection to one container's agent. Creating it starts the container, and closing it stops it. */
export class AgentConnection {
  readonly #child: ChildProcessWithoutNullStreams;
  readonly #ended: Promise<TrunksError>;
  #listener: ((reply: AgentReply) => void) | undefined;

  constructor(engine: string, container: string) {
    this.#child = spawn(engine, ["start", "--attach", "--interactive", container], { detached: true });
    const lines = new LineCutter(new Masker(), (text) => {
      for (const reply of text.split("\n").map(parseReply)) if (reply) this.#listener?.(reply);
    });
    let stderr = "";
    this.#child.stdin.on("error", () => {});
    this.#child.stdout.on("data", (bytes: Buffer) => lines.write(bytes));
    this.#child.stderr.setEncoding("utf8").on("data", (text: string) => {
      stderr = (stderr + text).slice(-2048);
    });
    this.#ended = new Promise((resolve) => {
      const stopped = (why: string): void => resolve(new TrunksError("invalid", `The container has stopped: ${why}`));
      this.#child.on("error", (error) => stopped(error.message));
      this.#child.on("close", (code, signal) => stopped(stderr.trim() || `exit code ${code ?? signal}.`));
    });
  }

  async ready(signal: AbortSignal): Promise<Extract<AgentReply, { type: "ready" }>> {
    const stopListening = onAbort(signal, () => this.#child.kill("SIGKILL"));
    const reply = await this.#next().finally(stopListening);
    if (reply.type === "ready") return reply;
    throw new TrunksError("invalid", "The container did not start as it should.");
  }

  start(command: Command): StartedProcess {
    let timer: NodeJS.Timeout | undefined;
    const exited = this.#next()
      .then((reply) => {
        if (reply.type === "exited") return reply.code;
        throw new TrunksError("invalid", reply.type === "failed" ? reply.message : "The container was restarted.");
      })
      .finally(() => clearTimeout(timer));
    const stop = (signal: StopSignal): void => {
      this.#send({ type: "stop", signal });
      if (signal === "SIGKILL" && this.#listener) timer = setTimeout(() => this.#child.kill("SIGKILL"), KILL_TIMEOUT);
    };
    this.#send({ type: "start", command });
    return { exited, stop };
  }

  /** Stops the container. The engine's command is killed if it is slow to follow. */
  async close(): Promise<void> {
    this.#child.stdin.end();
    const timer = setTimeout(() => this.#child.kill("SIGKILL"), KILL_TIMEOUT);
    await this.#ended;
    clearTimeout(timer);
  }

  #send(request: AgentRequest): void {
    this.#child.stdin.write(`${JSON.stringify(request)}\n`);
  }

  #next(): Promise<AgentReply> {
    return new Promise<AgentReply>((resolve, reject) => {
      this.#listener = resolve;
      void this.#ended.then(reject);
    }).finally(() => {
      this.#listener = undefined;
    });
  }
}
