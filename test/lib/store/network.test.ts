import { once } from "node:events";
import { createServer } from "node:http";
import { type AddressInfo, createServer as createTcpServer } from "node:net";
import { Writable } from "node:stream";
import { describe, expect, onTestFinished, test } from "vitest";
import { connectToHost } from "../../../lib/store/backends/connect.ts";
import { HttpTransport } from "../../../lib/store/backends/http.ts";
import { SLICE_BYTES, sliceWrites } from "../../../lib/store/backends/slices.ts";
import { collect } from "../../../lib/store/body.ts";
import { selfSigned } from "../../support/certificate.ts";
import { freePort, listen } from "../../support/servers/process.ts";
import { LOOPBACK_CERTIFICATE, startTlsFront, trustLoopbackCertificate } from "../../support/servers/tls.ts";
import { resolveLocalhostTo, unansweredPort } from "../../support/slow-network.ts";
import { startTunnelProxy } from "../../support/tunnel-proxy.ts";
import { LARGE } from "./contract.ts";

describe("connecting", () => {
  // Other systems give the loopback interface only one IPv4 address.
  test.runIf(process.platform === "linux")("passes over an address that never answers", async () => {
    const { port } = await unansweredPort(await freePort());
    const server = createTcpServer().listen(port, "127.0.0.2");
    onTestFinished(() => void server.close());
    await once(server, "listening");
    resolveLocalhostTo(["127.0.0.1", "127.0.0.2"]);
    const socket = await connectToHost({ host: "localhost", port, timeout: 100_000 });
    expect(socket.remoteAddress).toBe((server.address() as AddressInfo).address);
    socket.destroy();
  });

  test("fails when every address has, when the time is up, and when it is called off", async () => {
    resolveLocalhostTo(["::1", "127.0.0.1"]);
    const refused = connectToHost({ host: "localhost", port: await freePort(), timeout: 100_000 });
    await expect(refused).rejects.toMatchObject({ code: "ECONNREFUSED" });

    const silent = { host: "localhost", port: (await unansweredPort(await freePort())).port };
    await expect(connectToHost({ ...silent, timeout: 50 })).rejects.toThrow("no answer in time");
    await expect(connectToHost({ ...silent, timeout: 100_000, signal: AbortSignal.timeout(50) })).rejects.toThrow(
      "closed",
    );
  });
});

test("a driver's large write reaches the socket in slices, in order", async () => {
  const written: Buffer[] = [];
  const socket = new Writable({
    write(bytes, _, done) {
      written.push(bytes);
      setImmediate(done);
    },
  });
  sliceWrites(socket);
  const parts = [Buffer.from("head"), LARGE.subarray(0, 3 * SLICE_BYTES), Buffer.from("tail")];
  socket.cork();
  for (const part of parts) socket.write(part);
  await once(socket.end(), "finish");
  expect(written.map(({ length }) => length)).toEqual([SLICE_BYTES, SLICE_BYTES, SLICE_BYTES, 8]);
  expect(Buffer.concat(written).equals(Buffer.concat(parts))).toBe(true);
});

describe("HTTPS", () => {
  /** Echoes what is put, but for the paths that say otherwise. */
  async function echoServer() {
    const server = createServer(async (request, reply) => {
      if (request.url === "/refuse-early") return void reply.writeHead(403).end("refused");
      const body = await collect(request).catch(() => "");
      if (request.url !== "/silent") reply.end(body);
    });
    const front = await startTlsFront(await listen(server));
    onTestFinished(() => {
      front.stop();
      server.close().closeAllConnections();
    });
    trustLoopbackCertificate();
    return `https://localhost:${front.port}`;
  }

  function client(env: Record<string, string> = {}, timeout = 100_000) {
    const transport = new HttpTransport({ timeout, env });
    onTestFinished(() => transport.close());
    return async (url: string, body: Buffer = Buffer.from("value")) =>
      collect(await transport.send({ method: "PUT", url, headers: {}, body }));
  }

  test("carries a large body, and an answer that comes before its end", async () => {
    const [url, put] = [await echoServer(), client()];
    expect((await put(url, LARGE)).equals(LARGE)).toBe(true);
    expect(`${await put(`${url}/refuse-early`, LARGE)}`).toBe("refused");
  });

  test("a server that takes a large body and says nothing times out", async () => {
    await expect(client({}, 50)(`${await echoServer()}/silent`, LARGE)).rejects.toThrow("no answer in time");
  });

  test("a handshake that is never answered times out", async () => {
    const server = createTcpServer((socket) => socket.on("error", () => {}).resume());
    onTestFinished(() => void server.close());
    await expect(client({}, 50)(`https://127.0.0.1:${await listen(server)}`)).rejects.toThrow("no answer in time");
  });

  test.each([
    ["plain", undefined],
    ["behind TLS", LOOPBACK_CERTIFICATE],
  ])("goes through a proxy that is %s, with its login, on one tunnel", async (_, certificate) => {
    const [url, proxy] = [await echoServer(), await startTunnelProxy(certificate)];
    const put = client({ HTTPS_PROXY: proxy.url.replace("//", "//ann:p%40ss@") });
    expect(`${await put(url)}`).toBe("value");
    expect((await put(url, LARGE)).equals(LARGE)).toBe(true);
    expect(proxy.requests.map(({ url, headers }) => [url, headers["proxy-authorization"]])).toEqual([
      [new URL(url).host, `Basic ${btoa("ann:p@ss")}`],
    ]);
  });

  test("checks the certificates of the server and of the proxy", async () => {
    const [url, proxy] = [await echoServer(), await startTunnelProxy()];
    await expect(client({ HTTPS_PROXY: proxy.url })(url.replace("localhost", "127.0.0.3"))).rejects.toMatchObject({
      code: "ERR_TLS_CERT_ALTNAME_INVALID",
    });
    const untrusted = await startTunnelProxy(selfSigned("127.0.0.1"));
    await expect(client({ HTTPS_PROXY: untrusted.url })(url)).rejects.toThrow("self-signed");
  });

  test.each([
    [407, "denied", "the proxy in HTTPS_PROXY wants a valid user and password"],
    [404, "denied", "would not connect to localhost"],
    [502, "unavailable", "would not connect to localhost"],
    [undefined, "unavailable", "no answer in time"],
  ])("a proxy's answer %s is %s, and never the store's", async (status, code, words) => {
    const [url, proxy] = [await echoServer(), await startTunnelProxy()];
    proxy.status = status;
    const error = await client({ HTTPS_PROXY: proxy.url }, status ? undefined : 50)(url).catch((thrown) => thrown);
    expect(error).toMatchObject({ code, message: expect.stringContaining(words) });
    expect(error.data).toEqual({});
  });
});
