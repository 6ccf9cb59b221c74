import { once } from "node:events";
import { mkdtemp, rm, symlink } from "node:fs/promises";
import { connect, createServer, type NetConnectOpts, type Server } from "node:net";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { systemCode } from "../../lib/errors.ts";

/** A longer Unix socket address is silently truncated, so `withAddress` reaches it through a short symlink. */
const MAX_ADDRESS = 100;

export async function listenAt(server: Server, path: string): Promise<void> {
  await withAddress(path, (address) => once(server.listen(address), "listening"));
}

/** Whether the socket's owner lives. The kernel accepts even if it is stopped, busy or in another PID namespace. */
export function isListening(path: string): Promise<boolean> {
  return withAddress(path, async (address) => {
    const socket = connect(address);
    try {
      await once(socket, "connect");
      return true;
    } catch (error) {
      return !["ECONNREFUSED", "ENOENT"].includes(systemCode(error) ?? "");
    } finally {
      socket.destroy();
    }
  });
}

/** A server that passes each connection on to `target`. */
export function createRelay(target: NetConnectOpts): Server {
  return createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    const upstream = connect({ ...target, allowHalfOpen: true, noDelay: true });
    client.on("error", () => upstream.destroy()).pipe(upstream);
    upstream.on("error", () => client.destroy()).pipe(client);
  });
}

async function withAddress<Result>(path: string, use: (address: string) => Promise<Result>): Promise<Result> {
  if (Buffer.byteLength(path) <= MAX_ADDRESS) return use(path);
  const shortcut = await mkdtemp(join(tmpdir(), "t"));
  try {
    await symlink(dirname(path), join(shortcut, "d"));
    return await use(join(shortcut, "d", basename(path)));
  } finally {
    await rm(shortcut, { recursive: true, force: true });
  }
}
