// The providers' credential chains read the real environment, so these tests run the built command.
import { createHash } from "node:crypto";
import { chmodSync, existsSync } from "node:fs";
import { createServer, type IncomingMessage } from "node:http";
import { describe, expect, onTestFinished, test } from "vitest";
import { machine, type Shell } from "../../support/machine.ts";
import { listen } from "../../support/servers/process.ts";
import { googleUserCredentials, LOOPBACK_CERTIFICATE, startTlsFront } from "../../support/servers/tls.ts";
import { startTunnelProxy } from "../../support/tunnel-proxy.ts";

/** An HTTPS server that gives every request the same answer. Without a status it stays silent. */
async function startService(status: number | undefined, body: object = {}) {
  const server = createServer((request, reply) => {
    service.requests.push(request.resume());
    if (service.status)
      reply.writeHead(service.status, { "content-type": "application/json" }).end(JSON.stringify(body));
  });
  const front = await startTlsFront(await listen(server));
  onTestFinished(() => {
    front.stop();
    server.close().closeAllConnections();
  });
  const host = `localhost:${front.port}`;
  const service = { host, url: `https://${host}`, status, requests: [] as IncomingMessage[] };
  return service;
}

/** A machine behind a proxy, and a store that refuses everything, since only its first request matters. */
async function office(files: Record<string, string> = {}) {
  const [proxy, store] = [await startTunnelProxy(), await startService(403)];
  const home = machine({ HTTPS_PROXY: proxy.url, NODE_EXTRA_CA_CERTS: "cert.pem" });
  home.write({ "cert.pem": LOOPBACK_CERTIFICATE.cert, ...files });
  return { home, store, tunnels: () => [...new Set(proxy.requests.map(({ url }) => url))] };
}

async function failureOf(home: Shell, url: string) {
  const { status, stderr } = await home.try("trunks", "storage", "ping", url);
  expect(status).toBe(1);
  return stderr;
}

const IMPATIENT = "timeout=0.3&retries=0";

describe("AWS", () => {
  const KEYS = "aws_access_key_id = FILED\naws_secret_access_key = secret\n";

  test("single sign-on goes through the proxy, and its silence or failure is an outage", async () => {
    const roleCredentials = { accessKeyId: "SIGNEDON", secretAccessKey: "s", sessionToken: "t", expiration: 4e12 };
    const portal = await startService(200, { roleCredentials });
    const { home, store, tunnels } = await office({
      ".aws/config": `[default]\nsso_start_url = ${portal.url}\nsso_region = eu-west-1\nsso_account_id = 1\nsso_role_name = git\n`,
      [`.aws/sso/cache/${createHash("sha1").update(portal.url).digest("hex")}.json`]: JSON.stringify({
        accessToken: "token",
        expiresAt: "2100-01-01T00:00:00Z",
      }),
    });
    const user = home.with({ AWS_ENDPOINT_URL_SSO: portal.url });
    const url = `s3://code?endpoint=${store.url}`;
    await failureOf(user, url);
    expect(store.requests[0]?.headers.authorization).toContain("Credential=SIGNEDON/");
    expect(tunnels()).toEqual([portal.host, store.host]);

    portal.status = undefined;
    expect(await failureOf(user, `${url}&${IMPATIENT}`)).toContain(
      "unreachable: signing in failed: no answer in time.",
    );
    portal.status = 503;
    expect(await failureOf(user, `${url}&retries=0`)).toMatch(/unreachable: signing in failed: .*503/);
    portal.status = 401;
    expect(await failureOf(user, url)).toContain("no credentials");
  });

  test("a credential process that never ends times out", async () => {
    // It ends with its input, and so with the remote helper.
    const { home, store } = await office({ ".aws/config": "[default]\ncredential_process = cat\n" });
    const remote = `trunks+s3://code/app?endpoint=${store.url}&timeout=0.05&retries=0`;
    expect((await home.try("git", "ls-remote", remote)).stderr).toContain("signing in failed: no answer in time");
  });

  test.each([
    ["the default profile", "[default]\nendpoint_url = URL/\nKEYS", ""],
    [
      "a named profile",
      "[default]\nendpoint_url = https://localhost:1\n[profile b]\nendpoint_url = URL\nKEYS",
      "?profile=b",
    ],
    ["a services section", "[default]\nservices = own\nKEYS[services own]\ns3 =\n  endpoint_url = URL\n", ""],
  ])("at the endpoint of %s, the bucket goes in the path", async (_, config, query) => {
    const { home, store, tunnels } = await office();
    home.write({ ".aws/config": config.replace("KEYS", KEYS).replace("URL", store.url) });
    await failureOf(home, `s3://code${query}`);
    expect(tunnels()).toEqual([store.host]);
    expect(store.requests[0]?.url).toMatch(/^\/code\/trunks\//);
  });

  test("a profile may still ask for the bucket in the host name", async () => {
    const { home, store, tunnels } = await office();
    home.write({
      ".aws/config": `[default]\n${KEYS}endpoint_url = ${store.url}\ns3 =\n  addressing_style = virtual\n`,
    });
    await failureOf(home, "s3://code");
    expect(tunnels()).toEqual([`code.${store.host}`]);
  });

  test("S3 Express is refused by name, before any request", async () => {
    const { home, store, tunnels } = await office({ ".aws/config": `[default]\n${KEYS}` });
    expect(await failureOf(home, `s3://code--use1-az4--x-s3?endpoint=${store.url}`)).toMatch(
      /S3 Express One Zone .* is not supported.*general purpose bucket/,
    );
    expect(tunnels()).toEqual([]);
  });
});

test("gcloud's user credentials go through the proxy, time out, and start no search for a project", async () => {
  const issuer = await startService(200, { access_token: "issued", expires_in: 3600 });
  const { home, store, tunnels } = await office({
    ".config/gcloud/application_default_credentials.json": googleUserCredentials(issuer.url),
    "bin/gcloud": `#!/bin/sh\ntouch ~/asked\necho '{"configuration":{"properties":{"core":{"project":"any"}}}}'\n`,
  });
  chmodSync(home.path("bin/gcloud"), 0o755);
  const user = home.with({ PATH: `${home.path("bin")}:${home.env.PATH}`, GCE_METADATA_HOST: issuer.host });
  const url = `gcs://code?endpoint=${store.url}`;
  await failureOf(user, url);
  expect(store.requests[0]?.headers.authorization).toBe("Bearer issued");
  expect(tunnels()).toEqual([issuer.host, store.host]);
  expect(existsSync(home.path("asked"))).toBe(false);

  issuer.status = undefined;
  expect(await failureOf(user, `${url}&${IMPATIENT}`)).toMatch(/unreachable: .*no answer in time/);
});

test("Azure's identity chain goes through the proxy, and its silence is an outage", async () => {
  const answer = { access_token: "issued", token_type: "Bearer", expires_in: 3600 };
  const authority = await startService(200, answer);
  const at = (path: string) => `${authority.url}/adfs/${path}`;
  // The one answer serves as the authority's description of itself too.
  Object.assign(answer, {
    issuer: at(""),
    token_endpoint: at("t"),
    authorization_endpoint: at("a"),
    jwks_uri: at("k"),
  });
  const { home, store, tunnels } = await office();
  const user = home.with({
    AZURE_TOKEN_CREDENTIALS: "EnvironmentCredential",
    AZURE_AUTHORITY_HOST: authority.url,
    // With any other tenant, the SDK would ask Microsoft whether it knows the authority.
    AZURE_TENANT_ID: "adfs",
    AZURE_CLIENT_ID: "id",
    AZURE_CLIENT_SECRET: "secret",
  });
  const url = `azure://account/code?endpoint=${store.url}`;
  await failureOf(user, url);
  expect(store.requests[0]?.headers.authorization).toBe("Bearer issued");
  expect(tunnels()).toEqual([authority.host, store.host]);

  authority.status = undefined;
  expect(await failureOf(user, `${url}&${IMPATIENT}`)).toMatch(/unreachable: (signing in failed|no answer in time)/);
});
