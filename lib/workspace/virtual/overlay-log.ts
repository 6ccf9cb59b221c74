import { closeSync, fsyncSync, openSync, readFileSync, renameSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { systemCode, TrunksError } from "../../errors.ts";
import { objectIdSchema } from "../../objects/segment.ts";
import type { BranchPosition } from "../../trunk/index.ts";

const commitSchema = v.nullable(objectIdSchema);
const headerSchema = v.object({
  version: v.literal(1),
  branch: v.string(),
  base: commitSchema,
  head: commitSchema,
  sent: commitSchema,
  origins: v.array(objectIdSchema),
  seen: v.optional(v.object({ number: v.number(), hash: v.nullable(v.string()) })),
  unresolved: v.optional(v.array(v.string())),
});

const changeSchema = v.variant("type", [
  v.object({
    type: v.literal("put"),
    path: v.string(),
    mode: v.number(),
    id: v.optional(objectIdSchema),
    /** The name of the file of the overlay that holds the content. */
    file: v.optional(v.pipe(v.string(), v.regex(/^[0-9a-f]{32}$/))),
  }),
  v.object({ type: v.literal("remove"), path: v.string(), prune: v.boolean() }),
  v.object({ type: v.literal("move"), path: v.string(), to: v.string() }),
]);
export type OverlayChange = v.InferOutput<typeof changeSchema>;

export interface LogContents {
  position: BranchPosition;
  changes: OverlayChange[];
}

/** An unterminated last line is ignored. A crash interrupted it, so its change was never acknowledged. */
export function parseLog(text: string, path: string): LogContents {
  const [header = "", ...lines] = text.split("\n").slice(0, -1);
  try {
    const { version: _, ...position } = v.parse(headerSchema, JSON.parse(header));
    return { position, changes: lines.map((line) => v.parse(changeSchema, JSON.parse(line))) };
  } catch (cause) {
    const remedy = "The contents of changed files are beside it. To start afresh: trunks unmount --discard";
    throw new TrunksError("damaged", `${path} is damaged, or from a newer version. ${remedy}`, { cause });
  }
}

/** The log of a virtual mount's local state: a line with its position, and then a line for each change. */
export class OverlayLog {
  readonly #path: string;
  #open: { descriptor: number; length: number } | undefined;

  constructor(folder: string) {
    this.#path = join(folder, "overlay.log");
  }

  read(): LogContents | undefined {
    try {
      return parseLog(readFileSync(this.#path, "utf8"), this.#path);
    } catch (error) {
      if (systemCode(error) === "ENOENT") return undefined;
      throw error;
    }
  }

  /** Replaces the log in one step. */
  rewrite({ position, changes }: LogContents): void {
    const bytes = Buffer.from([{ version: 1, ...position }, ...changes].map(lineOf).join(""));
    writeFileSync(`${this.#path}.new`, bytes, { flush: true });
    renameSync(`${this.#path}.new`, this.#path);
    this.close();
    this.#open = { descriptor: openSync(this.#path, "r+"), length: bytes.length };
  }

  /** Needs an earlier `rewrite`. If a full disk truncates a line, the next line overwrites it. */
  append(change: OverlayChange): void {
    const [log, bytes] = [this.#open, Buffer.from(lineOf(change))];
    if (!log) throw new TrunksError("usage", "this mount is closed.");
    for (let done = 0; done < bytes.length; ) {
      done += writeSync(log.descriptor, bytes, done, undefined, log.length + done);
    }
    log.length += bytes.length;
  }

  sync(): void {
    if (this.#open) fsyncSync(this.#open.descriptor);
  }

  close(): void {
    if (this.#open) closeSync(this.#open.descriptor);
    this.#open = undefined;
  }
}

function lineOf(value: unknown): string {
  return `${JSON.stringify(value)}\n`;
}
