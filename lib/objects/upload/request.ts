import { decodeName } from "../../git/ref-name.ts";
import type { ByteStream } from "../../store/store.ts";
import { protocolError, readPackets } from "./pkt-line.ts";

/** One request of Git's protocol, version 2. */
export interface UploadRequest {
  command: string;
  /** Each is a word and, after the first space, its value. */
  args: [name: string, value: string][];
}

/** Ends when the input ends, or at the empty request with which Git closes the connection. */
export async function* readRequests(input: ByteStream): AsyncGenerator<UploadRequest> {
  let capabilities: string[] = [];
  let args: UploadRequest["args"] | undefined;
  for await (const packet of readPackets(input)) {
    if (packet === "flush") {
      if (capabilities.length === 0 && args === undefined) return;
      const command = capabilities.find((line) => line.startsWith("command="));
      if (command === undefined) throw protocolError("it names no command");
      yield { command: command.slice("command=".length), args: args ?? [] };
      [capabilities, args] = [[], undefined];
    } else if (typeof packet === "string") {
      if (packet !== "delimiter" || args) throw protocolError(`a ${packet} packet is out of place`);
      args = [];
    } else {
      const line = decodeName(packet).replace(/\n$/, "");
      const space = `${line} `.indexOf(" ");
      if (args) args.push([line.slice(0, space), line.slice(space + 1)]);
      else capabilities.push(line);
    }
  }
  if (capabilities.length > 0 || args) throw protocolError("it has no end");
}

export function valuesOf({ args }: UploadRequest, wanted: string): string[] {
  return args.filter(([name]) => name === wanted).map(([, value]) => value);
}

export function hasFlag({ args }: UploadRequest, wanted: string): boolean {
  return args.some(([name]) => name === wanted);
}

export function rejectUnknownArguments({ command, args }: UploadRequest, known: readonly string[]): void {
  const unknown = args.find(([name]) => !known.includes(name));
  if (unknown) throw protocolError(`${command} takes no ${JSON.stringify(unknown[0].slice(0, 40))}`);
}
