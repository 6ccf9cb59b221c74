import { diffLines, type Hunk } from "./line-diff.ts";
import type { MergeSide } from "./three-way.ts";

/** The common ancestor, and the two versions that were made from it. */
export type Versions<Value> = Record<"base" | MergeSide, Value>;

export interface MergedContent {
  content: Buffer;
  /** Whether there was a conflict, which `keep` resolved. */
  hasConflict: boolean;
}

/** Git takes a file for binary if it has a NUL within this many bytes. */
const SNIFFED_BYTES = 8000;

/**
 * Merges three versions of a file, as `git merge -X ours` or `-X theirs` does. Changes conflict if they differ, and
 * overlap or touch. A line is its bytes with its line ending, in any encoding. A binary file is one conflict.
 */
export function mergeLines(versions: Versions<Buffer>, keep: MergeSide): MergedContent {
  if (Object.values(versions).some((content) => content.subarray(0, SNIFFED_BYTES).includes(0))) {
    return { content: versions[keep], hasConflict: true };
  }
  const numbers = new Map<string, number>();
  const base = numberLines(versions.base, numbers);
  const ours = new EditedText(base, numberLines(versions.ours, numbers));
  const theirs = new EditedText(base, numberLines(versions.theirs, numbers));

  const pieces: Buffer[] = [];
  let hasConflict = false;
  let done = 0;
  while (ours.hasHunks || theirs.hasHunks) {
    const start = Math.min(ours.nextStart, theirs.nextStart);
    const from = { ours: ours.lineAt(start), theirs: theirs.lineAt(start) };
    const changedBy = new Set<EditedText>();
    let end = start;
    while (Math.min(ours.nextStart, theirs.nextStart) <= end) {
      const side = ours.nextStart <= end ? ours : theirs;
      changedBy.add(side);
      end = Math.max(end, side.takeHunk().end);
    }
    const texts = { ours: ours.bytes(from.ours, end), theirs: theirs.bytes(from.theirs, end) };
    hasConflict ||= changedBy.size === 2 && !texts.ours.equals(texts.theirs);
    const winner = changedBy.size === 2 ? keep : changedBy.has(ours) ? "ours" : "theirs";
    pieces.push(sliceLines(base, done, start), texts[winner]);
    done = end;
  }
  return { content: Buffer.concat([...pieces, sliceLines(base, done, base.lines.length)]), hasConflict };
}

interface NumberedText {
  content: Buffer;
  /** Equal lines have equal numbers. */
  lines: Int32Array;
  /** Where each line begins, and then where the content ends. */
  offsets: number[];
}

function numberLines(content: Buffer, numbers: Map<string, number>): NumberedText {
  const [lines, offsets]: [number[], number[]] = [[], [0]];
  for (let start = 0; start < content.length; ) {
    const end = content.indexOf(0x0a, start) + 1 || content.length;
    const line = content.toString("latin1", start, end);
    if (!numbers.has(line)) numbers.set(line, numbers.size);
    lines.push(numbers.get(line) as number);
    offsets.push(end);
    start = end;
  }
  return { content, lines: Int32Array.from(lines), offsets };
}

function sliceLines({ content, offsets }: NumberedText, start: number, end: number): Buffer {
  return content.subarray(offsets[start], offsets[end]);
}

/** One side's text, whose hunks are taken from first to last. */
class EditedText {
  readonly #hunks: Hunk[];
  /** How many lines the hunks that were taken have added. */
  #shift = 0;

  constructor(
    base: NumberedText,
    private readonly text: NumberedText,
  ) {
    this.#hunks = diffLines(base.lines, text.lines).reverse();
  }

  get hasHunks(): boolean {
    return this.#hunks.length > 0;
  }

  /** The line of the base at which the next hunk starts. With no hunk left, it sorts after every line. */
  get nextStart(): number {
    return this.#hunks.at(-1)?.start ?? Infinity;
  }

  takeHunk(): Hunk {
    const hunk = this.#hunks.pop() as Hunk;
    this.#shift = hunk.newEnd - hunk.end;
    return hunk;
  }

  /** Where a line of the base is in this text. It must lie between the last hunk that was taken and the next. */
  lineAt(baseLine: number): number {
    return baseLine + this.#shift;
  }

  bytes(start: number, baseEnd: number): Buffer {
    return sliceLines(this.text, start, this.lineAt(baseEnd));
  }
}
