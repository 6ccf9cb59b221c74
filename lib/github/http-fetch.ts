import type { IncomingMessage } from "node:http";
import { gunzipSync } from "node:zlib";
import { TrunksError } from "../errors.ts";
import { systemFault } from "../store/backends/backend.ts";
import { HttpTransport, headersOf, type TransportRequest } from "../store/backends/http.ts";
import { collect } from "../store/body.ts";

const SILENCE_TIMEOUT_MS = 30_000;
const MAX_REDIRECTS = 20;
const REDIRECTS = [301, 302, 303, 307, 308];
const WITHOUT_BODY = [204, 205, 304];

/**
 * Implements the part of `fetch` that Octokit uses on the stores' HTTP transport. Node's own `fetch` ignores
 * `HTTPS_PROXY`, and gives up on each address of a distant host after 250 ms.
 */
export function createHttpFetch(): (url: string, request: Omit<TransportRequest, "url">) => Promise<Response> {
  const transport = new HttpTransport({ timeout: SILENCE_TIMEOUT_MS, env: process.env });
  const follow = async (request: TransportRequest, redirects: number): Promise<Response> => {
    const reply = await transport.send(request);
    const bytes = await collect(reply);
    const { statusCode = 0, headers } = reply;
    if (!REDIRECTS.includes(statusCode) || !headers.location) return responseOf(request.url, reply, bytes);
    if (redirects === MAX_REDIRECTS) throw new TrunksError("unavailable", "it redirects without end");
    return follow(redirected(request, statusCode, headers.location), redirects + 1);
  };
  return (url, { method, headers, body }) =>
    follow({ url, method, headers: { ...headers, "accept-encoding": "gzip" }, body }, 0).catch((error) => {
      throw systemFault(error);
    });
}

/** GitHub redirects the requests for a repository that was renamed. The token never goes to another origin. */
function redirected(
  { url, method, headers, body }: TransportRequest,
  status: number,
  location: string,
): TransportRequest {
  const target = new URL(location, url);
  const { authorization, ...anonymous } = headers;
  const next = { url: target.href, headers: target.origin === new URL(url).origin ? headers : anonymous };
  const becomesGet = status === 303 || (status < 303 && method === "POST");
  return becomesGet ? { ...next, method: "GET" } : { ...next, method, body };
}

function responseOf(url: string, reply: IncomingMessage, bytes: Buffer): Response {
  const { statusCode: status = 0, statusMessage: statusText } = reply;
  const plain = reply.headers["content-encoding"] === "gzip" && bytes.length > 0 ? gunzipSync(bytes) : bytes;
  const body = WITHOUT_BODY.includes(status) ? null : plain.toString();
  const response = new Response(body, { status, statusText, headers: headersOf(reply) });
  return Object.defineProperty(response, "url", { value: url });
}
