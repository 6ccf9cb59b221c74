import { createServer, type RequestListener } from "node:http";
import { gzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { createHttpFetch } from "../../../lib/github/http-fetch.ts";
import { collect } from "../../../lib/store/body.ts";
import { listen } from "../../support/servers/process.ts";
import { farHost } from "../../support/slow-network.ts";

/** Describes the request that it got, compressed. `/STATUS?URL` redirects. */
const describing: RequestListener = async (request, reply) => {
  const { method, url = "", headers } = request;
  const body = `${await collect(request)}`;
  const [, status, location = url] = /^\/(\d+)(?:\?(.*))?$/.exec(url) ?? [];
  if (status) return void reply.writeHead(Number(status), { location }).end();
  reply
    .setHeader("content-encoding", "gzip")
    .end(gzipSync(JSON.stringify({ method, body, token: headers.authorization })));
};

function serve() {
  const server = createServer(describing);
  onTestFinished(() => server.close().closeAllConnections());
  return listen(server);
}

const post = (url: string) => createHttpFetch()(url, { method: "POST", headers: { authorization: "mine" }, body: "é" });

test("reaches a far dual-stack host", async () => {
  const response = await post(`http://localhost:${await farHost(await serve())}/`);
  expect(await response.json()).toEqual({ method: "POST", body: "é", token: "mine" });
});

test("follows redirects as fetch does, and keeps the token from another origin", async () => {
  const [api, other] = [`http://127.0.0.1:${await serve()}`, `http://127.0.0.1:${await serve()}`];
  const renamed = await post(`${api}/307?/renamed`);
  expect([renamed.url, await renamed.json()]).toEqual([`${api}/renamed`, { method: "POST", body: "é", token: "mine" }]);
  expect(await (await post(`${api}/302?/found`)).json()).toEqual({ method: "GET", body: "", token: "mine" });
  expect(await (await post(`${api}/307?${other}/`)).json()).toEqual({ method: "POST", body: "é" });
  expect((await post(`${api}/204`)).status).toBe(204);
  await expect(post(`${api}/307`)).rejects.toThrow("redirects without end");
});
