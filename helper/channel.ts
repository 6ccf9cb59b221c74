import type { Readable, Writable } from "node:stream";
import { decodeName, encodeName } from "../lib/git/ref-name.ts";

/** The lines that Git and its helper exchange. */
export class Channel {
  readonly output: Writable;
  readonly #chunks: AsyncIterator<Buffer>;
  #buffered: Buffer = Buffer.alloc(0);

  constructor(input: Readable, output: Writable) {
    this.#chunks = input[Symbol.asyncIterator]();
    this.output = output;
  }

  /** The next line, or undefined at the end of the input. */
  async read(): Promise<string | undefined> {
    for (;;) {
      const end = this.#buffered.indexOf("\n");
      if (end >= 0) {
        const line = decodeName(this.#buffered.subarray(0, end));
        this.#buffered = this.#buffered.subarray(end + 1);
        return line;
      }
      const { done, value } = await this.#chunks.next();
      if (done) return undefined;
      this.#buffered = Buffer.concat([this.#buffered, value]);
    }
  }

  /** `first` and the lines after it, up to a blank one. Undefined if the input ends first: half a batch must not run. */
  async readBatch(first: string): Promise<string[] | undefined> {
    const lines = [first];
    for (let line = await this.read(); line !== ""; line = await this.read()) {
      if (line === undefined) return undefined;
      lines.push(line);
    }
    return lines;
  }

  /** The rest of the input, for a protocol that is not made of lines. */
  async *rest(): AsyncGenerator<Buffer> {
    if (this.#buffered.length > 0) yield this.#buffered;
    for (let next = await this.#chunks.next(); !next.done; next = await this.#chunks.next()) yield next.value;
  }

  write(lines: readonly string[]): void {
    this.output.write(encodeName(`${lines.join("\n")}\n`));
  }
}
