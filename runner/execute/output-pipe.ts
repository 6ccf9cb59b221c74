import { closeSync, constants, openSync, readSync, rmSync } from "node:fs";
import { Socket, type SocketConstructorOpts } from "node:net";
import { setImmediate } from "node:timers/promises";
import { onAbort } from "./abort.ts";
import { runTool, type StartedProcess } from "./process.ts";

const TERMINATE_AFTER = 7_500;
/** Counted from SIGTERM, so that a runner that was held up does not send both at once. */
const KILL_AFTER = 2_500;
/** How long output is awaited after a process has exited, if something that it started still holds the pipe. */
const LINGER = 500;
/** How often the pipe is asked meanwhile whether it still has a writer. */
const POLL_EVERY = 10;
/** More than a pipe can hold. This much is read after the exit, however slow the log, so that no last line is lost. */
const DRAIN_BYTES = 2 * 1024 * 1024;

export interface RunOptions {
  /** Must be done with the bytes on return. No more are read while a returned promise is pending. */
  onOutput(bytes: Buffer): Promise<void> | undefined;
  /** Sends SIGINT, SIGTERM after 7.5 s, and kills the process tree 2.5 s later. */
  signal: AbortSignal;
}

/**
 * The named pipe that a job's processes write to, one after another. Node's own pipes are sockets, on which
 * `echo > /dev/stderr` fails; and one pipe for both outputs keeps their order, so that a mask precedes what it hides.
 */
export class OutputPipe {
  readonly path: string;
  readonly #buffer = Buffer.allocUnsafeSlow(64 * 1024);
  /** Pipes that background processes still hold. They are read to nowhere, since closing one would kill its writer. */
  readonly #held = new Set<Socket>();
  #isFree = false;

  constructor(path: string) {
    this.path = path;
  }

  /** Calls `start`, which starts a process that writes to this pipe, and sees it through. Gives its exit code. */
  async run(start: () => StartedProcess, { onOutput, signal }: RunOptions): Promise<number> {
    if (!this.#isFree) {
      rmSync(this.path, { force: true });
      await runTool("mkfifo", ["-m", "622", this.path]);
    }
    const reader = this.#read(onOutput);
    // Until we let go of this end, the pipe cannot seem finished.
    const writeEnd = openSync(this.path, constants.O_WRONLY);
    let started: StartedProcess | undefined;
    let callOff = (): void => {};
    try {
      started = start();
      callOff = stopOnAbort(started, signal);
      return await started.exited;
    } finally {
      callOff();
      closeSync(writeEnd);
      this.#isFree = await reader.finish();
      if (signal.aborted) started?.stop("SIGKILL");
    }
  }

  close(): void {
    for (const socket of this.#held) socket.destroy();
  }

  /** `finish` waits for the last output, and tells whether every writer has gone. */
  #read(onOutput: RunOptions["onOutput"]): { finish(): Promise<boolean> } {
    let listening = true;
    let draining = 0;
    const callback = (length: number): boolean => {
      const pending = listening ? onOutput(this.#buffer.subarray(0, length)) : undefined;
      draining -= length;
      if (!pending || draining > 0) return true;
      void pending.then(() => socket.resume());
      return false;
    };
    const fd = openSync(this.path, constants.O_RDONLY | constants.O_NONBLOCK);
    const options = { fd, writable: false, onread: { buffer: this.#buffer, callback } };
    const socket = new Socket(options as SocketConstructorOpts).on("error", () => {}).resume();
    this.#held.add(socket);
    const closed = new Promise<void>((resolve) => socket.on("close", () => resolve()));
    void closed.then(() => this.#held.delete(socket));

    // On macOS no event tells that a named pipe's last writer has gone. Only a read does, by giving no bytes.
    const poll = (): void => {
      while (!socket.destroyed && draining > 0) {
        const length = readIfReady(fd, this.#buffer);
        if (length === undefined) return;
        if (length === 0) socket.destroy();
        else callback(length);
      }
    };

    const finish = async (): Promise<boolean> => {
      draining = DRAIN_BYTES;
      socket.resume();
      poll();
      const polling = setInterval(poll, POLL_EVERY);
      let timer: NodeJS.Timeout | undefined;
      const lingered = new Promise((resolve) => {
        timer = setTimeout(resolve, LINGER);
      });
      // On a busy machine the timer may fire before the pipe was looked at, so the loop gets one more turn.
      await Promise.race([closed, lingered.then(() => setImmediate())]);
      clearTimeout(timer);
      clearInterval(polling);
      listening = false;
      socket.resume();
      return socket.destroyed;
    };
    return { finish };
  }
}

/** Gives `undefined` if the pipe is empty but still has a writer. Any other failure is left for its socket to find. */
function readIfReady(fd: number, into: Buffer): number | undefined {
  try {
    return readSync(fd, into);
  } catch {
    return undefined;
  }
}

/** Gives a function that calls the stopping off. */
function stopOnAbort(started: StartedProcess, signal: AbortSignal): () => void {
  let timer: NodeJS.Timeout | undefined;
  const terminate = (): void => {
    started.stop("SIGTERM");
    timer = setTimeout(() => started.stop("SIGKILL"), KILL_AFTER);
  };
  const stopListening = onAbort(signal, () => {
    started.stop("SIGINT");
    timer = setTimeout(terminate, TERMINATE_AFTER);
  });
  return () => {
    stopListening();
    clearTimeout(timer);
  };
}
