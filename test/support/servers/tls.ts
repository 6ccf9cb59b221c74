import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import tls from "node:tls";
import { vi } from "vitest";
import { selfSigned } from "../certificate.ts";
import { startPostgres } from "./postgres.ts";
import { listen } from "./process.ts";
import type { StorageServer } from "./server.ts";

export const LOOPBACK_CERTIFICATE = selfSigned("127.0.0.1", "localhost");

/** Makes this process trust the certificate, as `NODE_EXTRA_CA_CERTS` does for one that is yet to start. */
export function trustLoopbackCertificate(): void {
  if (vi.isMockFunction(tls.connect)) return;
  const original = tls.connect;
  const trusting = (options: tls.ConnectionOptions) => original({ ca: LOOPBACK_CERTIFICATE.cert, ...options });
  vi.spyOn(tls, "connect").mockImplementation(trusting as typeof original);
}

/** Puts TLS in front of the server on `port`. */
export async function startTlsFront(port: number): Promise<{ port: number; stop(): void }> {
  const server = tls.createServer(LOOPBACK_CERTIFICATE, (client) => {
    const upstream = connect(port, "127.0.0.1").on("error", () => client.destroy());
    client.on("error", () => {}).on("close", () => upstream.destroy());
    client.pipe(upstream).pipe(client);
  });
  return { port: await listen(server), stop: () => void server.close() };
}

/** The same store over HTTPS. This process trusts it, and so does any that is given its `env`. */
export async function overHttps(plain: StorageServer): Promise<StorageServer> {
  const files = temporaryFiles();
  const front = await startTlsFront(plain.port);
  const google = plain.url().startsWith("gcs:") ? await startGoogleSignIn(files.write) : undefined;
  trustLoopbackCertificate();
  return {
    url: (through = front.port) => plain.url(through).replace("endpoint=http:", "endpoint=https:"),
    env: { ...plain.env, ...google?.env, NODE_EXTRA_CA_CERTS: files.write("cert.pem", LOOPBACK_CERTIFICATE.cert) },
    port: front.port,
    async stop() {
      front.stop();
      google?.stop();
      files.remove();
      await plain.stop();
    },
  };
}

/** Postgres with TLS of its own, and URLs that check its certificate. */
export async function startPostgresWithTls(): Promise<StorageServer> {
  const files = temporaryFiles();
  const authority = files.write("cert.pem", LOOPBACK_CERTIFICATE.cert);
  const server = await startPostgres({ tls: LOOPBACK_CERTIFICATE });
  return {
    ...server,
    url: (through) => `${server.url(through)}?sslmode=verify-full&sslrootcert=${authority}`,
    stop: () => server.stop().finally(files.remove),
  };
}

/** Over HTTPS the GCS backend wants a token. */
async function startGoogleSignIn(write: (name: string, text: string) => string) {
  const issuer = createServer((_, reply) => {
    reply.setHeader("content-type", "application/json");
    reply.end(JSON.stringify({ access_token: "issued", expires_in: 3600 }));
  });
  const key = write("key.json", googleUserCredentials(`http://127.0.0.1:${await listen(issuer)}`));
  return { env: { GOOGLE_APPLICATION_CREDENTIALS: key }, stop: () => issuer.close().closeAllConnections() };
}

/** The kind of file that gcloud writes for a user, and that may name its own token service. */
export function googleUserCredentials(token_url: string): string {
  const client = { client_id: "id", client_secret: "secret", refresh_token: "refresh" };
  return JSON.stringify({ type: "external_account_authorized_user", audience: "test", token_url, ...client });
}

function temporaryFiles() {
  const folder = mkdtempSync(join(tmpdir(), "trunks-tls-"));
  return {
    write(name: string, text: string) {
      writeFileSync(join(folder, name), text);
      return join(folder, name);
    },
    remove: () => rmSync(folder, { recursive: true, force: true }),
  };
}
