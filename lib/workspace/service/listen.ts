import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import * as v from "valibot";
import { systemCode, TrunksError } from "../../errors.ts";
import type { WorkTree } from "../../trunk/index.ts";
import { readStateFile } from "../state-file.ts";
import { describeService } from "./client.ts";
import { addressPath, addressSchema, replyOf, requestSchema, type ServiceRequest } from "./protocol.ts";

/** The path of a Unix socket is limited to about 100 bytes. */
const MAX_FOLDER_LENGTH = 70;

export interface ServiceListener {
  /** Takes no more requests. */
  close(): void;
  /** Settles after `close`, once the last reply is out. */
  closed: Promise<unknown>;
}

/** Listens on a new socket and registers it as the folder's service. Throws if another service is running. */
export async function listenAsService(
  tree: WorkTree,
  handle: (request: ServiceRequest) => Promise<unknown>,
): Promise<ServiceListener> {
  const path = await addressPath(tree);
  const parent = tmpdir().length > MAX_FOLDER_LENGTH ? "/tmp" : tmpdir();
  const socket = join(mkdtempSync(join(parent, "trunks-mount-")), "socket");
  const server = createServer((connection) => serveConnection(connection, handle)).listen(socket);
  const release = (): void => {
    server.close();
    removeSocket(socket);
  };
  try {
    await once(server, "listening");
    await registerSocket(tree, path, socket);
  } catch (error) {
    release();
    throw error;
  }
  const close = (): void => {
    if (readStateFile(path, addressSchema)?.socket === socket) rmSync(path, { force: true });
    release();
  };
  return { close, closed: once(server, "close") };
}

async function registerSocket(tree: WorkTree, path: string, socket: string): Promise<void> {
  mkdirSync(dirname(path), { recursive: true });
  for (;;) {
    try {
      return writeFileSync(path, JSON.stringify({ root: tree.root, socket }), { flag: "wx" });
    } catch (error) {
      if (systemCode(error) !== "EEXIST") throw error;
    }
    const earlier = readStateFile(path, addressSchema);
    const running = await describeService(tree);
    if (running) throw new TrunksError("already_exists", `process ${running.pid} serves ${tree.root} already.`);
    if (readStateFile(path, addressSchema)?.socket === earlier?.socket) rmSync(path, { force: true });
    if (earlier?.root === tree.root) removeSocket(earlier.socket);
  }
}

function removeSocket(socket: string): void {
  if (!/\/trunks-mount-\w+\/socket$/.test(socket)) return;
  try {
    rmSync(socket, { force: true });
    rmdirSync(dirname(socket));
  } catch {
    // The system has cleared its temporary files.
  }
}

function serveConnection(connection: Socket, handle: (request: ServiceRequest) => Promise<unknown>): void {
  const answer = async (line: string): Promise<unknown> => {
    const request = v.safeParse(requestSchema, JSON.parse(line));
    if (!request.success) {
      throw new TrunksError("invalid", `the mount cannot take this call: ${request.issues[0].message}`);
    }
    return handle(request.output);
  };
  connection.on("error", () => {});
  createInterface({ input: connection })
    .on("error", () => {})
    .once("line", async (line) => connection.end(JSON.stringify(await replyOf(answer(line)))));
}
