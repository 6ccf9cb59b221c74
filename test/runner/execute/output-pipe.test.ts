import { spawn } from "node:child_process";
import { once } from "node:events";
import { Socket } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { OutputPipe } from "../../../runner/execute/output-pipe.ts";
import { scratch } from "../../support/machine.ts";

test("a step ends without waiting where, as on macOS, no event tells that its pipe has no writer left", async () => {
  const { push } = Socket.prototype;
  const deaf = vi.spyOn(Socket.prototype, "push").mockImplementation(function (this: Socket, chunk) {
    // Of the sockets here, only the pipe's reader cannot be written to.
    return chunk === null && !this.writable ? false : push.call(this, chunk);
  });
  // With this clock the wait for background processes would never end.
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const pipe = new OutputPipe(join(scratch(), "output"));
  onTestFinished(() => {
    vi.useRealTimers();
    deaf.mockRestore();
    pipe.close();
  });

  const outputOf = async (script: string) => {
    let output = "";
    const start = () => {
      const child = spawn("sh", ["-c", `exec > "$0"; ${script}`, pipe.path], { stdio: "ignore" });
      return { exited: once(child, "exit").then(([code]) => code), stop: () => {} };
    };
    const onOutput = (bytes: Buffer) => {
      output += bytes;
      // A log that never asks for more, so that the rest is read only after the exit.
      return new Promise<void>(() => {});
    };
    expect(await pipe.run(start, { onOutput, signal: new AbortController().signal })).toBe(0);
    return output;
  };
  expect(await outputOf("echo one; sleep 0.05; echo two")).toBe("one\ntwo\n");
  expect(await outputOf("(sleep 0.05; echo late) & echo early")).toBe("early\nlate\n");
});
