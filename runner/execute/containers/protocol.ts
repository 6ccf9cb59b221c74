import * as v from "valibot";
import { parseJson } from "../../../lib/ci/json.ts";
import type { Command, StopSignal } from "../process.ts";

/** A port on a container's loopback that is forwarded to `target`. The agent is started with a list of these. */
export interface Relay {
  port: number;
  target: { path: string } | { host: string; port: number };
}

// The runner and a container's agent exchange these as lines of JSON. One process runs at a time.

export type AgentRequest = { type: "start"; command: Command } | { type: "stop"; signal: StopSignal };

const AgentReply = v.variant("type", [
  v.object({ type: v.literal("ready"), env: v.record(v.string(), v.string()), hasBash: v.boolean() }),
  v.object({ type: v.literal("exited"), code: v.number() }),
  v.object({ type: v.literal("failed"), message: v.string() }),
]);
export type AgentReply = v.InferOutput<typeof AgentReply>;

/** Returns `undefined` for a line that the agent did not write. */
export function parseReply(line: string): AgentReply | undefined {
  return parseJson(AgentReply, line);
}
