import { closeSync, constants, openSync, readSync, rmSync } from "node:fs";
import { Socket, type SocketConstructorOpts } from "node:net";
import { setImmediate } from "node:timers/promises";
import { onAbort } from "./abort.ts";
import { runTool, type StartedProcess } from "./process.ts";

const TERMINATE_AFTER = 7_500;
/** Counted from SIGTERM, so that a runner whose timers are late does not send both signals at once. */
const KILL_AFTER = 2_500;
/** How long output is awaited after a process has exited, if something that it started still holds the pipe. */
const OUTPUT_GRACE = 500;
/** How often, during that wait, the pipe is checked for a remaining writer. */
const POLL_EVERY = 10;
/** More than a pipe can hold. This much is read after the exit, however slow the log, so that no last line is lost. */
const DRAIN_BYTES = 2 * 1024 * 1024;

export interface RunOptions {
  /** The buffer is reused after this returns. No more is read while a returned promise is pending. */
  onOutput(bytes: Buffer): Promise<void> | undefined;
  /** Sends SIGINT, SIGTERM after 7.5 s, and kills the process tree 2.5 s later. */
  signal: AbortSignal;
}

/**
 * The named pipe that a job's processes write to, one after another. Node's own pipes are sockets, on which `echo >
 * /dev/stderr` fails. Sharing one pipe keeps stdout and stderr in order, so `::add-mask::` precedes its secret.
 */
export class OutputPipe {
  readonly path: string;
  readonly #buffer = Buffer.allocUnsafeSlow(64 * 1024);
  /** Pipes that background processes still hold. Their output is discarded, since closing one would kill its writer. */
  readonly #held = new Set<Socket>();
  #isFree = false;

  constructor(path: string) {
    this.path = path;
  }

  /** Calls `start`, which starts a process that writes to this pipe. Waits for it and returns its exit code. */
  async run(start: () => StartedProcess, { onOutput, signal }: RunOptions): Promise<number> {
    if (!this.#isFree) {
      rmSync(this.path, { force: true });
      await runTool("mkfifo", ["-m", "622", this.path]);
    }
    const reader = this.#read(onOutput);
    // While we hold a write end open, the reader cannot see the end of the file.
    const writeEnd = openSync(this.path, constants.O_WRONLY);
    let started: StartedProcess | undefined;
    let stopWatching = (): void => {};
    try {
      started = start();
      stopWatching = stopOnAbort(started, signal);
      return await started.exited;
    } finally {
      stopWatching();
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
      const graceEnded = new Promise((resolve) => {
        timer = setTimeout(resolve, OUTPUT_GRACE);
      });
      // On a busy machine the timer may fire before the pipe was looked at, so the loop gets one more turn.
      await Promise.race([closed, graceEnded.then(() => setImmediate())]);
      clearTimeout(timer);
      clearInterval(polling);
      listening = false;
      socket.resume();
      return socket.destroyed;
    };
    return { finish };
  }
}

/** Returns `undefined` if the pipe is empty but still has a writer. Any other failure is left for its socket to find. */
function readIfReady(fd: number, into: Buffer): number | undefined {
  try {
    return readSync(fd, into);
  } catch {
    return undefined;
  }
}

/** Sends ever stronger signals to the process once `signal` fires. Returns a function that cancels this. */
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
