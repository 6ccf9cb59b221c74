import dns from "node:dns";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { pipeline } from "node:stream/promises";
import { setTimeout } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { onTestFinished, vi } from "vitest";
import { listen } from "./servers/process.ts";

/** A port that leads to `port`. All its connections together carry `bytesPerSecond` towards the server. */
export async function slowUplink(port: number, bytesPerSecond: number): Promise<number> {
  let freeAt = 0;
  async function* paced(chunks: AsyncIterable<Buffer>) {
    for await (const chunk of chunks) {
      freeAt = Math.max(freeAt, performance.now()) + (chunk.length / bytesPerSecond) * 1000;
      await setTimeout(freeAt - performance.now());
      yield chunk;
    }
  }
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: "127.0.0.1", port, noDelay: true });
    Promise.allSettled([pipeline(client, paced, upstream), pipeline(upstream, client)]);
  });
  onTestFinished(() => void server.close());
  return listen(server);
}

/** Listens with room for two connections, and accepts none until it is woken. Then it passes them on. */
const SLEEPING_RELAY = `
  const { connect, createServer } = require("node:net");
  const { parentPort, workerData: { port, alarm } } = require("node:worker_threads");
  const server = createServer((client) => {
    const upstream = connect(port, "127.0.0.1");
    client.on("error", () => upstream.destroy()).pipe(upstream).on("error", () => client.destroy()).pipe(client);
  });
  server.listen({ host: "127.0.0.1", port: 0, backlog: 1 }, () => {
    parentPort.postMessage(server.address().port);
    Atomics.wait(alarm, 0, 0);
  });
`;

/** A port on 127.0.0.1 whose queue is full, so that the system ignores each attempt to connect until `wake` is called. */
export async function unansweredPort(port: number): Promise<{ port: number; wake(): void }> {
  const alarm = new Int32Array(new SharedArrayBuffer(4));
  const worker = new Worker(SLEEPING_RELAY, { eval: true, workerData: { port, alarm } });
  const [own] = await once(worker, "message");
  const queued = [1, 2].map(() => connect(own, "127.0.0.1").on("error", () => {}));
  await Promise.all(queued.map((socket) => once(socket, "connect")));
  const wake = () => {
    for (const socket of queued) socket.destroy();
    Atomics.store(alarm, 0, 1);
    Atomics.notify(alarm, 0);
  };
  onTestFinished(async () => {
    wake();
    await worker.terminate();
  });
  return { port: own, wake };
}

/** Within this process and this test, `localhost` has these loopback addresses, in this order. */
export function resolveLocalhostTo(addresses: string[], onLookup = () => {}): void {
  const { lookup } = dns;
  const found = addresses.map((address) => ({ address, family: address.includes(":") ? 6 : 4 }));
  const spy = vi.spyOn(dns, "lookup").mockImplementation(((host: string, options: never, done: never) => {
    if (host !== "localhost") return lookup(host, options, done);
    onLookup();
    process.nextTick(done, null, found);
  }) as typeof lookup);
  onTestFinished(() => spy.mockRestore());
}

/**
 * A port on `localhost` that leads to `port` as a far dual-stack host does from a network with only IPv4. The first
 * handshake over IPv4 takes a second, because its first packet is ignored, and IPv6 fails at once.
 */
export async function farHost(port: number): Promise<number> {
  const far = await unansweredPort(port);
  resolveLocalhostTo(["127.0.0.1", "::1"], () => void setTimeout(600).then(far.wake));
  return far.port;
}
