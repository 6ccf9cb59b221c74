import { setMaxListeners } from "node:events";
import type { Agent, IncomingMessage } from "node:http";
import { isIP, type Socket } from "node:net";
import { unescape as decodeLeniently } from "node:querystring";
import { TrunksError } from "../../errors.ts";
import type { Env } from "../settings.ts";
import { type BackendContext, httpFault, timedOut } from "./backend.ts";
import { type ConnectOptions, connectToHost } from "./connect.ts";

/** S3 closes a connection that has been idle for about 20 s, and a request sent just then would be cut. */
const KEEP_IDLE = 15_000;

type Destination = Pick<ConnectOptions, "host" | "port">;

/** One pool of kept-alive connections for each origin, made directly or through `HTTPS_PROXY`. */
export class HttpAgents {
  private readonly agents = new Map<string, Agent>();
  /** Ends the connections that are still being made, which an agent does not know of yet. */
  private closing: AbortController | undefined;

  constructor(private readonly context: Pick<BackendContext, "timeout" | "env">) {}

  for(target: URL, env: Env = this.context.env): Agent {
    const proxy = proxyFor(target, env);
    if (!proxy) return this.direct(target);
    if (!URL.canParse(proxy)) throw new TrunksError("invalid", "HTTPS_PROXY is not a URL");
    return this.agent(`${target.origin} by proxy`, target, (to) => this.tunnel(new URL(proxy), to));
  }

  close(): void {
    this.closing?.abort();
    this.closing = undefined;
    for (const agent of this.agents.values()) agent.destroy();
  }

  private direct(target: URL): Agent {
    return this.agent(target.origin, target, ({ host, port }) => {
      this.closing ??= new AbortController();
      const { signal } = this.closing;
      setMaxListeners(0, signal);
      return connectToHost({ host, port, timeout: this.context.timeout, signal });
    });
  }

  private agent(name: string, target: URL, open: (to: Destination) => Promise<Socket>): Agent {
    const agent = this.agents.get(name) ?? newAgent(target, open);
    this.agents.set(name, agent);
    return agent;
  }

  /** Opens a tunnel through a proxy with `CONNECT`. */
  private tunnel(proxy: URL, { host, port }: Destination): Promise<Socket> {
    const authority = `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
    const login = Buffer.from(decodeLeniently(`${proxy.username}:${proxy.password}`)).toString("base64");
    const address = new URL(`${proxy.protocol === "https:" ? "https" : "http"}://${proxy.host}`);
    const options = {
      method: "CONNECT",
      path: authority,
      headers: {
        host: authority,
        ...((proxy.username || proxy.password) && { "proxy-authorization": `Basic ${login}` }),
      },
      agent: this.direct(address),
      // Node would check the proxy's certificate against the Host header.
      servername: isIP(address.hostname.replace(/^\[|\]$/g, "")) ? "" : address.hostname,
    };
    return new Promise((resolve, reject) => {
      const request = httpModuleFor(address).request(address, options);
      request.setTimeout(this.context.timeout, () => request.destroy(timedOut()));
      request.on("connect", ({ statusCode = 0 }: IncomingMessage, socket: Socket) => {
        if (statusCode >= 200 && statusCode < 300) return resolve(socket.setTimeout(0));
        socket.destroy();
        reject(proxyRefusal(statusCode, authority));
      });
      request.on("error", reject).end();
    });
  }
}

function newAgent(target: URL, open: (to: Destination) => Promise<Socket>): Agent {
  const agent = new (httpModuleFor(target).Agent)({ keepAlive: true, timeout: KEEP_IDLE });
  // Given a socket, the HTTPS agent's own method starts TLS on it, and resumes an earlier session where it can.
  const startTls = agent.createConnection.bind(agent);
  agent.createConnection = (options, done) => {
    open({ host: options.host ?? "localhost", port: Number(options.port) })
      .then((socket) => (target.protocol === "https:" ? startTls({ ...options, socket } as typeof options) : socket))
      .then(
        (socket) => done?.(null, socket as Socket),
        (error) => done?.(error, undefined as never),
      );
    return undefined;
  };
  return agent;
}

/** Carries no `data.status`, so that no backend takes the proxy's answer for the store's. */
function proxyRefusal(status: number, authority: string): TrunksError {
  const reason = status === 407 ? "wants a valid user and password" : `would not connect to ${authority}`;
  const { code, message } = httpFault(status, `the proxy in HTTPS_PROXY ${reason}`);
  return new TrunksError(code === "unavailable" ? code : "denied", message);
}

/** Loads the module on demand, because loading TLS is slow. */
export function httpModuleFor({ protocol }: URL): typeof import("node:http") {
  return process.getBuiltinModule(protocol === "http:" ? "node:http" : "node:https") as typeof import("node:http");
}

/** Reads `HTTPS_PROXY` and `NO_PROXY` as Git does. */
export function proxyFor({ protocol, hostname }: URL, env: Env): string | undefined {
  const proxy = env.https_proxy || env.HTTPS_PROXY;
  if (!proxy || protocol !== "https:") return undefined;
  const exempt = (env.no_proxy || env.NO_PROXY || "").toLowerCase().split(/[\s,]+/);
  const covers = (entry: string): boolean =>
    entry === "*" || `.${hostname}`.endsWith(`.${entry.replace(/^\*?\./, "")}`);
  if (exempt.filter(Boolean).some(covers)) return undefined;
  return proxy.includes("://") ? proxy : `http://${proxy}`;
}
