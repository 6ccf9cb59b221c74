import { type ChildProcess, spawn } from "node:child_process";
import { join } from "node:path";
import { type ErrorCode, TrunksError } from "../../../errors.ts";
import { packageRoot } from "../../../installation.ts";
import { systemFault, timedOut } from "../backend.ts";
import type { Disk, OpenFile } from "../folder.ts";
import type { Calls, ShareReply, ShareRequest } from "./share-process.ts";

type Result<Name extends keyof Calls> = Promise<Awaited<ReturnType<Calls[Name]>>>;

/**
 * A network share, which may hang. A system call cannot be cancelled: four hung calls block Node's thread pool, and one
 * keeps the process from exiting. So a child process makes the calls, and is killed when it stops answering.
 */
export class ShareDisk implements Disk {
  readonly stat = this.forward("stat");
  readonly readFolder = this.forward("readFolder");
  readonly makeFolder = this.forward("makeFolder");
  readonly removeFolder = this.forward("removeFolder");
  readonly flushFolder = this.forward("flushFolder");
  readonly remove = this.forward("remove");
  readonly replace = this.forward("replace");
  readonly link = this.forward("link");
  private process: ShareProcess | undefined;

  constructor(private readonly timeout: number) {}

  async open(path: string, mode: "r" | "wx"): Promise<OpenFile> {
    const owner = this.running();
    const handle = await owner.call("open", path, mode);
    return {
      stat: () => owner.call("statFile", handle),
      async read(into, position) {
        const bytes = await owner.call("readFile", handle, into.length, position);
        into.set(bytes);
        return bytes.length;
      },
      write: (bytes, position) => owner.call("writeFile", handle, bytes, position),
      flush: () => owner.call("flushFile", handle),
      close: () => owner.call("closeFile", handle),
    };
  }

  async close(): Promise<void> {
    this.process?.end(stopped());
  }

  private forward<Name extends keyof Calls>(name: Name): (...args: Parameters<Calls[Name]>) => Result<Name> {
    return (...args) => this.running().call(name, ...args);
  }

  private running(): ShareProcess {
    if (!this.process || this.process.hasEnded) this.process = new ShareProcess(this.timeout);
    return this.process;
  }
}

/** The child process. Pending calls fail when it exits or times out. Only a pending call keeps the parent alive. */
class ShareProcess {
  private readonly child: ChildProcess;
  private readonly waiting = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  private calls = 0;
  private idleTimer: NodeJS.Timeout | undefined;
  private failure: TrunksError | undefined;

  constructor(private readonly timeout: number) {
    this.child = spawn(process.execPath, [join(packageRoot(), "dist", "share.js")], {
      cwd: "/",
      env: { ...process.env, NODE_OPTIONS: undefined },
      stdio: ["ignore", "ignore", "ignore", "ipc"],
      serialization: "advanced",
      // Ctrl-C must not reach it while a runner drains.
      detached: true,
    });
    this.child.on("message", (reply: ShareReply) => this.settle(reply));
    this.child.on("error", (error) => this.end(systemFault(error))).on("exit", () => this.end(stopped()));
    this.child.unref();
    this.child.channel?.unref();
  }

  get hasEnded(): boolean {
    return this.failure !== undefined;
  }

  call<Name extends keyof Calls>(name: Name, ...args: Parameters<Calls[Name]>): Result<Name> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure;
      const request: ShareRequest = { id: ++this.calls, name, args };
      this.child.send(request);
      this.waiting.set(request.id, { resolve, reject });
      if (this.waiting.size === 1) this.idleTimer = setTimeout(() => this.end(timedOut()), this.timeout);
    });
  }

  end(fault: TrunksError): void {
    this.failure ??= fault;
    clearTimeout(this.idleTimer);
    this.child.kill("SIGKILL");
    for (const { reject } of this.waiting.values()) reject(this.failure);
    this.waiting.clear();
  }

  private settle({ id, result, failure }: ShareReply): void {
    const waiter = this.waiting.get(id);
    this.waiting.delete(id);
    if (this.waiting.size === 0) clearTimeout(this.idleTimer);
    else this.idleTimer?.refresh();
    if (!failure) waiter?.resolve(result);
    else if (failure.isTrunksError) waiter?.reject(new TrunksError(failure.code as ErrorCode, failure.message));
    else waiter?.reject(Object.assign(new Error(failure.message), { code: failure.code }));
  }
}

function stopped(): TrunksError {
  return new TrunksError("unavailable", "the process that reaches the share has ended");
}
