import { spawn } from "node:child_process";
import { mkdir, open } from "node:fs/promises";
import { connect } from "node:net";
import { dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { hasCode, systemCode, TrunksError } from "../../errors.ts";
import { packageRoot } from "../../installation.ts";
import { pageBounds } from "../../page.ts";
import type { WorkTree } from "../../trunk/work-tree.ts";
import { gitPath } from "../clone/clone.ts";
import type { History } from "../history.ts";
import { readNote } from "../notes.ts";
import {
  addressPath,
  addressSchema,
  type Reply,
  type Request,
  resultOf,
  type ServiceOptions,
  type ServiceStatus,
} from "./protocol.ts";

/** Gives nothing if no service runs for the folder. */
export async function ask<Result>(tree: WorkTree, request: Request): Promise<Result | undefined> {
  const address = readNote(await addressPath(tree), addressSchema);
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

/** With `verify`, a watcher first looks whether the storage holds the folder as it is now. */
export function describeService(tree: WorkTree, { verify = false } = {}): Promise<ServiceStatus | undefined> {
  const describe = (): Promise<ServiceStatus | undefined> => ask(tree, { call: "describe", verify });
  // A process that is just ending takes the call and drops it, and then refuses the next.
  return describe().catch((error: unknown) => (hasCode(error, "outcome_unknown") ? describe() : Promise.reject(error)));
}

export function servedHistory(tree: WorkTree): History {
  const call = async <Result>(request: Request): Promise<Result> => {
    const result = await ask<Result>(tree, request);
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

/** Starts a service that outlives this process, and returns once it works. Its options may hold credentials. */
export async function spawnService(options: ServiceOptions): Promise<void> {
  const path = await gitPath(options.clone, "trunks/service.log");
  await mkdir(dirname(path), { recursive: true });
  const log = await open(path, "w", 0o600);
  const child = spawn(process.execPath, [join(packageRoot(), "dist", "mount.js")], {
    // A relative path in a storage's URL means the same there. But the folder of a virtual mount must stay free.
    cwd: options.clone.mode === "virtual" && `${process.cwd()}/`.startsWith(`${options.clone.root}/`) ? "/" : undefined,
    detached: true,
    stdio: ["ignore", log.fd, log.fd, "ipc"],
    serialization: "advanced",
  });
  const started = new Promise<Reply>((resolve, reject) => {
    child.once("message", (reply) => resolve(reply as Reply)).once("error", reject);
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
