import type { StoredLogLine } from "../../../../lib/ci/logs/format.ts";
import { withoutControls } from "./ansi.ts";

/** More would be taller than a browser lets an element be. */
const MAX_LINES = 500_000;
const MAX_CHARACTERS = 200_000_000;
const MAX_LINE_LENGTH = 10_000;
const MAX_MATCHES = 10_000;

const MARK = /^##\[(group|endgroup|error|warning|notice|debug)\]/;

export interface Line {
  step: number;
  /** From 1 in its step. */
  number: number;
  time: number;
  kind: "plain" | "group" | "error" | "warning" | "notice" | "debug";
  /** `text` includes the ANSI sequences, and `plain` does not. */
  text: string;
  plain: string;
  /** The first line of the group that it is inside. */
  group?: Line;
}

/** The lines of one step, and which of its groups are open. */
class StepLog {
  readonly lines: Line[] = [];
  readonly #opened = new Map<Line, boolean>();
  #unclosed: Line | undefined;
  #shown: Line[] | undefined;

  /** The lines that are not folded away. */
  get shown(): Line[] {
    this.#shown ??= this.lines.filter(({ group }) => !group || this.isOpen(group));
    return this.#shown;
  }

  /** Until the reader chooses, a group is open while it grows and if it holds an error. */
  isOpen(group: Line): boolean {
    return this.#opened.get(group) ?? group === this.#unclosed;
  }

  setOpen(group: Line, isOpen: boolean): void {
    this.#opened.set(group, isOpen);
    this.#shown = undefined;
  }

  add({ step, time, text: raw }: StoredLogLine): Line | undefined {
    this.#shown = undefined;
    const [mark = "", name = "plain"] = MARK.exec(raw) ?? [];
    if (name === "group" || name === "endgroup") this.#unclosed = undefined;
    if (name === "endgroup") return undefined;
    const text = lastDrawn(raw.slice(mark.length));
    const [kind, group] = [name as Line["kind"], this.#unclosed];
    const line = { step, number: this.lines.length + 1, time, kind, text, plain: withoutControls(text), group };
    this.lines.push(line);
    if (kind === "group") this.#unclosed = line;
    if (kind === "error" && group && !this.#opened.has(group)) this.#opened.set(group, true);
    return line;
  }
}

/** Keeps only what a terminal would finally show of a progress bar, and truncates a long line. */
function lastDrawn(text: string): string {
  const drawn = text.includes("\r") ? (text.split("\r").findLast(withoutControls) ?? "") : text;
  return drawn.length > MAX_LINE_LENGTH ? `${drawn.slice(0, MAX_LINE_LENGTH)}…` : drawn;
}

/** The log of one attempt at a job, as far as it has come. */
export class ParsedJobLog {
  readonly steps = new Map<number, StepLog>();
  count = 0;
  /** The length of the longest line. */
  columns = 0;
  firstError: Line | undefined;
  #characters = 0;

  get isFull(): boolean {
    return this.count >= MAX_LINES || this.#characters >= MAX_CHARACTERS;
  }

  step(number: number): StepLog {
    const step = this.steps.get(number) ?? new StepLog();
    this.steps.set(number, step);
    return step;
  }

  append(lines: readonly StoredLogLine[]): void {
    for (const stored of lines) {
      const line = this.isFull ? undefined : this.step(stored.step).add(stored);
      if (!line) continue;
      this.count++;
      this.#characters += line.text.length;
      this.columns = Math.max(this.columns, line.plain.length);
      if (line.kind === "error") this.firstError ??= line;
    }
  }

  /** The lines that hold the text, folded or not. */
  search(text: string): Line[] {
    const pattern = patternOf(text);
    const found: Line[] = [];
    for (const { lines } of text ? this.steps.values() : []) {
      for (const line of lines) if (found.length < MAX_MATCHES && line.plain.search(pattern) >= 0) found.push(line);
    }
    return found;
  }
}

/** A pattern that matches the text literally, ignoring case. */
export function patternOf(text: string): RegExp {
  return new RegExp(text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"), "gi");
}
