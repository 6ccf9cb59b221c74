import { spawn } from "node:child_process";
import { mkdir, open } from "node:fs/promises";
import { connect } from "node:net";
import { dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { hasCode, systemCode, TrunksError } from "../../errors.ts";
import { packageRoot } from "../../installation.ts";
import { pageBounds } from "../../page.ts";
import type { WorkTree } from "../../trunk/index.ts";
import { gitPath } from "../clone/clone.ts";
import type { MountHistory } from "../history.ts";
import { readStateFile } from "../state-file.ts";
import {
  addressPath,
  addressSchema,
  resultOf,
  type ServiceOptions,
  type ServiceReply,
  type ServiceRequest,
  type ServiceStatus,
} from "./protocol.ts";

/** Sends a request to the folder's service. Returns `undefined` if none is running. */
export async function callService<Result>(tree: WorkTree, request: ServiceRequest): Promise<Result | undefined> {
  const address = readStateFile(await addressPath(tree), addressSchema);
  if (address?.root !== tree.root) return undefined;
  const socket = connect(address.socket);
  socket.write(`${JSON.stringify(request)}\n`);
  const reply = await text(socket).catch((error: unknown) =>
    ["ENOENT", "ECONNREFUSED"].includes(systemCode(error) ?? "") ? undefined : "",
  );
  if (reply === "") {
    throw new TrunksError("outcome_unknown", `the process of the mount at ${tree.root} has died. Mount it again.`);
  }
  return reply === undefined ? undefined : resultOf<Result>(JSON.parse(reply));
}

/** With `verify`, a watcher first checks that the storage holds the folder's current work. */
export function describeService(tree: WorkTree, { verify = false } = {}): Promise<ServiceStatus | undefined> {
  const describe = (): Promise<ServiceStatus | undefined> => callService(tree, { call: "describe", verify });
  // A service that is exiting may accept the connection and drop it. It refuses the next one, so try twice.
  return describe().catch((error: unknown) => (hasCode(error, "outcome_unknown") ? describe() : Promise.reject(error)));
}

export function servedHistory(tree: WorkTree): MountHistory {
  const call = async <Result>(request: ServiceRequest): Promise<Result> => {
    const result = await callService<Result>(tree, request);
    if (result !== undefined) return result;
    throw new TrunksError(
      "not_found",
      `the virtual mount at ${tree.root} is not running. Its work is kept. Start it with: trunks mount`,
    );
  };
  return {
    status: () => call({ call: "status" }),
    checkpoint: (message, author) => call({ call: "checkpoint", message, author }),
    log: (page) => call({ call: "log", ...pageBounds(page) }),
    push: (options) => call({ ...options, call: "push" }),
    pull: (options) => call({ ...options, call: "pull" }),
    fetch: () => call({ call: "fetch" }),
    switch: (branch) => call({ call: "switch", branch }),
    restore: ({ branch, base, sha }) => call({ call: "restore", branch, base, sha }),
  };
}

/** Starts a detached service and waits until it is ready. The options go by IPC, as they may hold credentials. */
export async function spawnService(options: ServiceOptions): Promise<void> {
  const path = await gitPath(options.clone, "trunks/service.log");
  await mkdir(dirname(path), { recursive: true });
  const log = await open(path, "w", 0o600);
  const child = spawn(process.execPath, [join(packageRoot(), "dist", "mount.js")], {
    // Keep our working folder, for relative paths in the storage's URL, unless it is inside the virtual mount.
    cwd: options.clone.mode === "virtual" && `${process.cwd()}/`.startsWith(`${options.clone.root}/`) ? "/" : undefined,
    detached: true,
    stdio: ["ignore", log.fd, log.fd, "ipc"],
    serialization: "advanced",
  });
  const started = new Promise<ServiceReply>((resolve, reject) => {
    child.once("message", (reply) => resolve(reply as ServiceReply)).once("error", reject);
    child.once("disconnect", () => reject(new TrunksError("storage_failed", `the mount's process died. See ${path}`)));
    child.send(options);
  });
  try {
    resultOf(await started);
  } finally {
    if (child.connected) child.disconnect();
    child.unref();
    await log.close();
  }
}
