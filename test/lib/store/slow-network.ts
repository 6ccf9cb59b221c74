import { expect, test } from "vitest";
import { PART_BYTES } from "../../../lib/store/backends/parts.ts";
import { readBytes, readText } from "../../../lib/store/operations.ts";
import type { StorageServer } from "../../support/servers/server.ts";
import { farHost, slowUplink } from "../../support/slow-network.ts";
import { LARGE, open } from "./contract.ts";

type Server = () => Promise<StorageServer>;

export function slowHandshakeContract(server: Server) {
  test("reaches a dual-stack host whose handshake over IPv4 is slow, where there is no IPv6", async () => {
    const { url, env, port } = await server();
    const store = await open(url(await farHost(port)).replace("127.0.0.1", "localhost"), env, { retries: "0" });
    expect(await store.create("key", Buffer.from("value"))).toBe(true);
    expect(await readText(store, "key")).toBe("value");
  });
}

const TIMEOUT_SECONDS = 3;

/** `bytes` is the most that the backend sends in one request. The link needs three timeouts to carry that. */
export function slowUplinkContract(server: Server, bytes = PART_BYTES) {
  test("an upload that keeps moving may take longer than the timeout", async () => {
    const { url, env, port } = await server();
    const slowPort = await slowUplink(port, bytes / (3 * TIMEOUT_SECONDS));
    const root = url();
    const direct = await open(root, env);
    // Retries ride out a busy machine. They cannot hide the fault, since every attempt outlasts the timeout.
    const slow = await open(root.replace(`:${port}`, `:${slowPort}`), env, { timeout: `${TIMEOUT_SECONDS}` });
    const value = LARGE.subarray(0, bytes);
    await slow.write("large", value);
    expect((await readBytes(direct, "large"))?.equals(value)).toBe(true);
  });
}
