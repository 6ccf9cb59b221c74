import { createServer, type IncomingMessage } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { connect } from "node:net";
import type { Duplex } from "node:stream";
import { onTestFinished } from "vitest";
import type { Certificate } from "./certificate.ts";
import { listen } from "./servers/process.ts";

export interface TunnelProxy {
  url: string;
  /** Each CONNECT request. Its `url` is the host and port that it asked for. */
  requests: IncomingMessage[];
  /** The status to answer with, or none to stay silent. */
  status: number | undefined;
}

/** A proxy for `HTTPS_PROXY`. Whatever host it is asked for, it connects to that port on 127.0.0.1. */
export async function startTunnelProxy(certificate?: Certificate): Promise<TunnelProxy> {
  const server = certificate ? createSecureServer(certificate) : createServer();
  const clients = new Set<Duplex>();
  server.on("connect", (request: IncomingMessage, client: Duplex) => {
    proxy.requests.push(request);
    clients.add(client.on("error", () => {}));
    if (proxy.status === undefined) return;
    client.write(`HTTP/1.1 ${proxy.status} Answer\r\n\r\n`);
    if (proxy.status !== 200) return void client.end();
    const upstream = connect(Number(request.url?.split(":").at(-1)), "127.0.0.1").on("error", () => client.destroy());
    client.on("close", () => upstream.destroy());
    client.pipe(upstream).pipe(client);
  });
  onTestFinished(() => {
    server.close();
    for (const client of clients) client.destroy();
  });
  const url = `${certificate ? "https" : "http"}://127.0.0.1:${await listen(server)}`;
  const proxy: TunnelProxy = { url, requests: [], status: 200 };
  return proxy;
}
