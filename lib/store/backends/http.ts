import type { Agent, ClientRequest, IncomingMessage } from "node:http";
import { TrunksError } from "../../errors.ts";
import type { ByteRange } from "../store.ts";
import { type BackendContext, timedOut } from "./backend.ts";
import { HttpAgents, httpModuleFor } from "./http-agents.ts";
import { SLICE_BYTES, timeoutAfterWriting, writeInSlices } from "./slices.ts";

export interface TransportRequest {
  method: string;
  url: string;
  headers: Record<string, string>;
  body?: Uint8Array | string;
}

/**
 * Sends every provider SDK's requests over kept-alive connections. The SDKs' own transports have either no timeout or
 * one for the whole request, which fails on a slow link. This one has an idle timeout, from DNS to the last byte.
 */
export class HttpTransport {
  private readonly agents: HttpAgents;

  constructor(private readonly context: Pick<BackendContext, "timeout" | "env">) {
    this.agents = new HttpAgents(context);
  }

  /** The reply's body must be read or destroyed. */
  async send({ method, url, headers, body }: TransportRequest): Promise<IncomingMessage> {
    const { timeout } = this.context;
    const target = new URL(url);
    const agent = this.agents.for(target);
    return new Promise((resolve, reject) => {
      let reply: IncomingMessage | undefined;
      let uploadTimer: NodeJS.Timeout | undefined;
      const request = httpModuleFor(target).request(target, { method, headers, agent }, (message) => {
        reply = message;
        clearTimeout(uploadTimer);
        request.setTimeout(timeout);
        resolve(message);
      });
      const giveUp = (): void => {
        (reply ?? request).destroy(timedOut());
        reject(timedOut());
      };
      request.on("error", reject).setTimeout(timeout, giveUp);
      request.on("close", () => clearTimeout(uploadTimer));
      sendBody(request, body, (written) => {
        if (reply) return;
        // The socket's own timer runs twice while a write is stuck, which would double a wait that is long already.
        request.setTimeout(0);
        clearTimeout(uploadTimer);
        uploadTimer = setTimeout(giveUp, timeoutAfterWriting(written, timeout)).unref();
      });
    });
  }

  /** The agent for the token requests of Google's and Azure's SDKs. Like them, it also honours `HTTP_PROXY`. */
  signInAgent(url: string): Agent {
    const env = { ...process.env, ...this.context.env };
    return this.agents.for(new URL(url), { ...env, HTTPS_PROXY: env.HTTPS_PROXY || env.http_proxy || env.HTTP_PROXY });
  }

  async close(): Promise<void> {
    this.agents.close();
  }
}

function sendBody(request: ClientRequest, body: TransportRequest["body"], onProgress: (written: number) => void): void {
  if (body === undefined || body.length <= SLICE_BYTES) return void request.end(body);
  const bytes = typeof body === "string" ? Buffer.from(body) : body;
  let written = 0;
  request.setHeader("content-length", bytes.length);
  writeInSlices(bytes, (slice, done) => {
    if (written > 0) onProgress(written);
    written += slice.length;
    request.write(slice, done);
  }).then(
    () => request.end(),
    // The request reports its own failure, unless the server has answered early. That answer must still be read.
    () => {},
  );
}

export function headersOf(reply: IncomingMessage): Record<string, string> {
  return Object.fromEntries(Object.entries(reply.headers).map(([name, value]) => [name, String(value)]));
}

export function rangeHeader({ start, end }: ByteRange): string {
  return `bytes=${start}-${end === undefined ? "" : end - 1}`;
}

export interface RangeReply {
  contentRange?: string;
  contentLength?: number;
  body: { destroy(): void };
}

/** HTTP lets a server ignore a range and send everything, which must not be taken for the bytes that we asked for. */
export function requireRange(range: ByteRange | undefined, { contentRange, contentLength, body }: RangeReply): void {
  if (!range || contentLength === 0) return;
  const start = Number(/^bytes (\d+)-/.exec(contentRange ?? "")?.[1] ?? 0);
  if (start === range.start && (range.end === undefined || (contentLength ?? 0) <= range.end - start)) return;
  body.destroy();
  throw new TrunksError("unsupported", "the server ignores ranges");
}
