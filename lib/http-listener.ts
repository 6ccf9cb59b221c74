import { once } from "node:events";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { messageOf, TrunksError } from "./errors.ts";

export interface HttpListener {
  port: number;
  /** Cuts the connections that are open. */
  close(): Promise<void>;
}

/** Port 0 takes any that is free. */
export async function listenHttp(respond: RequestListener, host: string, port: number): Promise<HttpListener> {
  // An upload may take long, and a connection that is closed when idle would race with the client's next request.
  const server = createServer({ requestTimeout: 0, keepAliveTimeout: 0 }, respond).listen(port, host);
  await once(server, "listening").catch((cause: unknown) => {
    throw new TrunksError("invalid", `cannot listen on ${host}, port ${port}: ${messageOf(cause)}`, { cause });
  });
  return {
    port: (server.address() as AddressInfo).port,
    async close() {
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      await closed;
    },
  };
}
