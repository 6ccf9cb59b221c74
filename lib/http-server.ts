import type { IncomingMessage, OutgoingHttpHeaders, RequestListener, ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import { getRequestListener, type HttpBindings } from "@hono/node-server";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import * as v from "valibot";
import { type ErrorCode, messageOf, TrunksError } from "./errors.ts";
import { collect } from "./store/body.ts";
import type { ByteStream } from "./store/store.ts";

const MAX_JSON_BYTES = 1024 * 1024;

/** Clients retry only the 500s, so a lasting fault must not be one. */
const STATUSES: Partial<Record<ErrorCode, ContentfulStatusCode>> = {
  denied: 403,
  not_found: 404,
  already_exists: 409,
  conflict: 409,
  limit_exceeded: 413,
  unavailable: 503,
  outcome_unknown: 503,
};

interface App {
  fetch(request: Request, env: HttpBindings): Response | Promise<Response>;
}

/** A Hono app as a listener for Node's server. */
export function requestListenerOf(app: App): RequestListener {
  return getRequestListener((request, env) => app.fetch(request, env as HttpBindings), {
    overrideGlobalObjects: false,
  });
}

/** The request's body. Stopping early keeps the connection open, so that the client can still be sent an error. */
export function requestBody(incoming: IncomingMessage): ByteStream {
  return incoming.iterator({ destroyOnReturn: false });
}

export async function requestJson<Output>(
  incoming: IncomingMessage,
  schema: v.GenericSchema<unknown, Output>,
): Promise<Output> {
  const text = (await collect(requestBody(incoming), MAX_JSON_BYTES)).toString();
  return parseRequestPart(v.pipe(v.string(), v.parseJson(), schema), text);
}

/** Validates part of a request against a schema, and throws `invalid` if it does not match. */
export function parseRequestPart<Output>(schema: v.GenericSchema<unknown, Output>, input: unknown): Output {
  const result = v.safeParse(schema, input, { abortEarly: true });
  if (result.success) return result.output;
  const [issue] = result.issues;
  const fault = `${v.getDotPath(issue) ?? "its form"} is wrong: ${issue.message.slice(0, 200)}`;
  throw new TrunksError("invalid", `the request cannot be used, because ${fault}`);
}

/** A whole number in a query. */
export const digitsSchema = v.pipe(v.string(), v.regex(/^\d{1,16}$/), v.transform(Number), v.safeInteger());

/**
 * Sends a stream with backpressure. A failure before the first byte is thrown. A later one closes the connection, so
 * that the client never mistakes a partial response for a complete one.
 */
export async function sendStream(
  outgoing: ServerResponse,
  status: number,
  headers: OutgoingHttpHeaders,
  stream: ByteStream,
): Promise<Response> {
  const chunks = stream[Symbol.asyncIterator]();
  const first = await chunks.next();
  outgoing.writeHead(status, headers);
  if (!first.done) outgoing.write(first.value);
  await pipeline({ [Symbol.asyncIterator]: () => chunks }, outgoing).catch(() => chunks.return?.());
  return RESPONSE_ALREADY_SENT;
}

export interface Failure {
  status: ContentfulStatusCode;
  code: ErrorCode;
  message: string;
  data: Record<string, unknown>;
}

export function failureOf(error: unknown): Failure {
  if (!(error instanceof TrunksError)) {
    return { status: 500, code: "storage_failed", message: messageOf(error), data: {} };
  }
  return { status: STATUSES[error.code] ?? 400, code: error.code, message: error.message, data: error.data };
}
