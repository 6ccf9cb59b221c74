// Ways of logging in that need OpenSSH's tools or a real server. They use the built command, and so the bundled SDKs.
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { readText, writeText } from "../../../lib/store/operations.ts";
import { backends, outsideBackends, shared } from "../../support/backends.ts";
import { selfSigned } from "../../support/certificate.ts";
import { machine, type Shell, until } from "../../support/machine.ts";
import { startProxy } from "../../support/proxy.ts";
import { startPostgres } from "../../support/servers/postgres.ts";
import { listen } from "../../support/servers/process.ts";
import { LOOPBACK_CERTIFICATE, startTlsFront } from "../../support/servers/tls.ts";
import { startTunnelProxy } from "../../support/tunnel-proxy.ts";
import { open } from "./contract.ts";

const [s3, gcs, openssh] = [shared(backends.s3), shared(outsideBackends.gcs), shared(outsideBackends.openssh)];

const ping = (shell: Shell, url: string) => shell.try("trunks", "storage", "ping", url);
const works = { status: 0, stderr: "", stdout: expect.stringContaining("atomic") };
const fails = (words: string | RegExp) => ({ status: 1, stderr: expect.stringMatching(words) });

async function serve(server: ReturnType<typeof createServer>) {
  onTestFinished(() => server.close().closeAllConnections());
  return listen(server);
}

/** TLS in front of a server, with a proxy between them that sees the requests. */
async function behindTls(home: Shell, port: number) {
  const proxy = await startProxy(port);
  onTestFinished(() => proxy.stop());
  const front = await startTlsFront(proxy.port);
  onTestFinished(front.stop);
  home.write({ "cert.pem": LOOPBACK_CERTIFICATE.cert });
  return {
    proxy,
    endpoint: `https://127.0.0.1:${front.port}`,
    trusting: home.with({ NODE_EXTRA_CA_CERTS: home.path("cert.pem") }),
  };
}

test("SFTP takes the SSH agent, a hashed known_hosts and an encrypted key", async () => {
  const { bareUrl, port, userKey } = await openssh();
  const home = machine();
  home.write({
    ".ssh/known_hosts": await home.run("ssh-keyscan", "-H", "-p", `${port}`, "127.0.0.1"),
    key: userKey.private,
  });
  await home.run("chmod", "600", "key");
  const withAgent = home.with({ SSH_AUTH_SOCK: home.path("agent") });
  home.start("ssh-agent", ["-D", "-a", home.path("agent")]);
  await until(async () => (await withAgent.try("ssh-add", "key")).status === 0);
  expect(await ping(withAgent, bareUrl())).toMatchObject(works);
  expect(await ping(home.with({ SSH_AUTH_SOCK: home.path("gone") }), bareUrl())).toMatchObject(
    fails("login as .* was refused"),
  );

  await home.run("ssh-keygen", "-p", "-N", "open-sesame", "-f", "key");
  expect(await ping(home, `${bareUrl()}?ssh_key=key`)).toMatchObject(fails("passphrase"));
  expect(await ping(home, `${bareUrl()}?ssh_key=key&passphrase=open-sesame`)).toMatchObject(works);
});

test("an SFTP path that begins with ~ lies in the user's home", async () => {
  const root = (await openssh()).url();
  await writeText(await open(root.replace(/(:\d+)\/.*\/(?=root-)/, "$1/~/")), "a/key", "value");
  expect(await readText(await open(root), "a/key")).toBe("value");
});

test("Postgres checks the certificate as far as sslmode asks", async () => {
  const home = machine();
  const tls = selfSigned("localhost");
  home.write({ "cert.pem": tls.cert });
  const server = await startPostgres({ tls });
  onTestFinished(() => server.stop());
  const attempt = (query: string, host = "127.0.0.1") =>
    ping(home.with(server.env), `${server.url().replace("127.0.0.1", host)}?${query}`);
  expect(await attempt("sslmode=require&channel_binding=require")).toMatchObject(works);
  expect(await attempt("sslmode=verify-ca")).toMatchObject(fails("self-signed"));
  expect(await attempt("sslmode=verify-ca&sslrootcert=cert.pem")).toMatchObject(works);
  expect(await attempt("sslmode=verify-full&sslrootcert=cert.pem", "localhost")).toMatchObject(works);
  expect(await attempt("sslmode=verify-full&sslrootcert=cert.pem")).toMatchObject(fails("does not match"));
});

test("S3 takes a profile of ~/.aws, checks the certificate, and goes through HTTPS_PROXY", async () => {
  const home = machine();
  const { proxy, endpoint, trusting } = await behindTls(home, (await s3()).port);
  const url = `s3://code/logins?endpoint=${endpoint}`;
  expect(await ping(trusting, url)).toMatchObject(fails("no credentials.*AWS_ACCESS_KEY_ID"));

  home.write({
    ".aws/credentials": "[default]\naws_access_key_id = FILED\naws_secret_access_key = secret\n",
    ".aws/config": `[profile work]\nregion = eu-north-1\ncredential_process = cat ${home.path("keys.json")}\n`,
    "keys.json": JSON.stringify({ Version: 1, AccessKeyId: "PROCESSED", SecretAccessKey: "secret" }),
  });
  expect(await ping(home, url)).toMatchObject(fails("self-signed"));
  expect(await ping(trusting, url)).toMatchObject(works);
  expect(proxy.requests.at(-1)?.headers.authorization).toMatch(/FILED\/\d+\/us-east-1/);

  const tunnels = await startTunnelProxy();
  const proxied = trusting.with({ HTTPS_PROXY: tunnels.url });
  expect(await ping(proxied, `${url}&profile=work`)).toMatchObject(works);
  expect(proxy.requests.at(-1)?.headers.authorization).toMatch(/PROCESSED\/\d+\/eu-north-1/);
  expect(tunnels.requests.length).toBeGreaterThan(0);
});

test("GCS takes application default credentials", async () => {
  const home = machine();
  const { proxy, endpoint, trusting } = await behindTls(home, (await gcs()).port);
  const url = `gcs://code/logins?endpoint=${endpoint}`;
  expect(await ping(trusting, url)).toMatchObject(fails("no usable credentials.*gcloud auth"));

  const issuer = createServer((_, reply) => {
    reply
      .setHeader("content-type", "application/json")
      .end(JSON.stringify({ access_token: "issued", expires_in: 3600 }));
  });
  const federation = {
    type: "external_account",
    audience: "test",
    subject_token_type: "urn:ietf:params:oauth:token-type:jwt",
    token_url: `http://127.0.0.1:${await serve(issuer)}`,
    credential_source: { file: home.path("identity") },
  };
  home.write({ identity: "who I am", "key.json": JSON.stringify(federation), "broken.json": '{"private_key": HUSH' });
  expect(await ping(trusting.with({ GOOGLE_APPLICATION_CREDENTIALS: "key.json" }), url)).toMatchObject(works);
  expect(proxy.requests.map(({ headers }) => headers.authorization)).toEqual(proxy.requests.map(() => "Bearer issued"));
  expect(await ping(trusting, `${url}&key_file=broken.json`)).toMatchObject(
    fails(/broken.json is not a JSON key\.\n$/),
  );
});

test("Azure falls back on its identity chain", async () => {
  const home = machine({ AZURE_TOKEN_CREDENTIALS: "AzureCliCredential" });
  const { proxy, endpoint, trusting } = await behindTls(home, (await s3()).port);
  proxy.fault = () => ({ status: 403, headers: { "x-ms-error-code": "AuthorizationPermissionMismatch" } });
  const url = `azure://account/code?endpoint=${endpoint}`;
  const signedIn = trusting.with({ PATH: `${home.path("bin")}:${home.env.PATH}` });
  home.write({ "bin/az": "#!/bin/sh\necho \"Please run 'az login'\" >&2; exit 1\n" });
  await home.run("chmod", "+x", "bin/az");
  expect(await ping(signedIn, url)).toMatchObject(fails("no credentials.*AZURE_STORAGE_KEY"));

  home.write({ "bin/az": `#!/bin/sh\necho '{"accessToken": "issued", "expires_on": 4000000000}'\n` });
  expect(await ping(signedIn, url)).toMatchObject(fails("permission denied"));
  expect(proxy.requests.map(({ headers }) => headers.authorization)).toEqual(["Bearer issued"]);
});
