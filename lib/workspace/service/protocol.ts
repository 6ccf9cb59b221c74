import * as v from "valibot";
import { type ErrorCode, messageOf, TrunksError } from "../../errors.ts";
import { objectIdSchema } from "../../objects/segment.ts";
import type { WorkTree } from "../../trunk/index.ts";
import { type Clone, gitPath } from "../clone/clone.ts";
import { personSchema, pullSchema, pushSchema } from "../option-schemas.ts";
import type { WatchStatus } from "../shapes.ts";

// A mount that is watched or virtual has a service: the process that does that work. Commands reach it on a socket
// that only its user can open, with one line of JSON each way.

export interface ServiceOptions {
  clone: Clone;
  watch: boolean;
  /** The branch that a virtual mount shows. */
  branch?: string;
}

export interface ServiceStatus {
  pid: number;
  watch: WatchStatus | null;
}

export const requestSchema = v.variant("call", [
  v.object({ call: v.literal("describe"), verify: v.optional(v.boolean()) }),
  v.object({ call: v.picklist(["status", "fetch"]) }),
  v.object({ call: v.literal("stop"), force: v.boolean() }),
  v.object({ call: v.literal("checkpoint"), message: v.string(), author: v.optional(personSchema) }),
  v.object({ call: v.literal("log"), limit: v.number(), offset: v.number() }),
  v.object({ call: v.literal("push"), ...pushSchema.entries }),
  v.object({ call: v.literal("pull"), ...pullSchema.entries }),
  v.object({ call: v.literal("switch"), branch: v.string() }),
  v.object({
    call: v.literal("restore"),
    branch: v.nullable(v.string()),
    base: v.nullable(objectIdSchema),
    sha: objectIdSchema,
  }),
]);
export type ServiceRequest = v.InferOutput<typeof requestSchema>;

export type ServiceReply<Result = unknown> =
  { result: Result } | { error: { code: ErrorCode; message: string; data: Record<string, unknown> } };

export function replyOf<Result>(work: Promise<Result>): Promise<ServiceReply<Result | null>> {
  return work.then(
    (result) => ({ result: result ?? null }),
    (error: unknown) => {
      const { code, data } = error instanceof TrunksError ? error : { code: "storage_failed" as const, data: {} };
      return { error: { code, message: messageOf(error), data } };
    },
  );
}

export function resultOf<Result>(reply: ServiceReply<Result>): Result {
  if ("result" in reply) return reply.result;
  throw new TrunksError(reply.error.code, reply.error.message, { data: reply.error.data });
}

/** The file that holds a service's socket path. It names the folder too, so that a copy of the folder ignores it. */
export const addressSchema = v.object({ root: v.string(), socket: v.string() });

export function addressPath(tree: WorkTree): Promise<string> {
  return gitPath(tree, "trunks/service.json");
}
