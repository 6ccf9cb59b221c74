// The process that makes a file share's system calls. See `ShareDisk`.
import { messageOf, systemCode, TrunksError } from "../../../errors.ts";
import type { OpenFile } from "../folder.ts";
import { disk } from "./disk.ts";

const files = new Map<number, OpenFile>();
let opened = 0;

function fileOf(handle: number): OpenFile {
  const file = files.get(handle);
  if (!file) throw new Error("the file is closed");
  return file;
}

const calls = {
  ...disk,
  async open(path: string, mode: "r" | "wx"): Promise<number> {
    const handle = ++opened;
    files.set(handle, await disk.open(path, mode));
    return handle;
  },
  statFile: (handle: number): ReturnType<OpenFile["stat"]> => fileOf(handle).stat(),
  async readFile(handle: number, length: number, position: number): Promise<Uint8Array> {
    const bytes = Buffer.allocUnsafe(length);
    return bytes.subarray(0, await fileOf(handle).read(bytes, position));
  },
  async writeFile(handle: number, bytes: Buffer, position: number): Promise<void> {
    // Flush as we go, since one flush at the end of a large file could exceed the timeout.
    if (position > 0) await fileOf(handle).flush();
    await fileOf(handle).write(bytes, position);
  },
  flushFile: (handle: number): Promise<void> => fileOf(handle).flush(),
  async closeFile(handle: number): Promise<void> {
    const file = files.get(handle);
    files.delete(handle);
    await file?.close();
  },
};

export type Calls = typeof calls;

export interface ShareRequest {
  id: number;
  name: keyof Calls;
  args: unknown[];
}

export interface ShareReply {
  id: number;
  result?: unknown;
  /** For a `TrunksError` the code is ours. Otherwise it is the system's. */
  failure?: { code?: string; message: string; isTrunksError: boolean };
}

async function answer({ id, name, args }: ShareRequest): Promise<ShareReply> {
  try {
    return { id, result: await Reflect.apply(calls[name], undefined, args) };
  } catch (error) {
    const isTrunksError = error instanceof TrunksError;
    return { id, failure: { code: systemCode(error), message: messageOf(error), isTrunksError } };
  }
}

process.on("message", (request: ShareRequest) => void answer(request).then((reply) => process.send?.(reply, () => {})));
// An ordinary exit would wait for a call that hangs.
process.on("disconnect", () => process.kill(process.pid, "SIGKILL"));
