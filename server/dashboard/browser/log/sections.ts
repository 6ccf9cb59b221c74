import type { StepRecord } from "../../../../lib/ci/results.ts";
import type { Line, ParsedJobLog } from "./job-log.ts";

/** In pixels, as log.css has them. Fixed heights tell which lines are in sight without drawing the others. */
export const HEADER = 38;
export const LINE = 20;
const PADDING = 6;

export interface LogStep extends Pick<StepRecord, "number" | "name"> {
  /** Absent if only its lines are known. */
  record?: StepRecord;
}

/** A step, and where it stands in the log's whole height. */
export interface Section extends LogStep {
  isOpen: boolean;
  lines: Line[];
  top: number;
  height: number;
}

export function sectionsOf(
  records: readonly StepRecord[],
  log: ParsedJobLog,
  isOpen: (step: LogStep) => boolean,
): Section[] {
  const steps = new Map<number, LogStep>();
  for (const [number, { lines }] of log.steps) {
    if (lines.length > 0) steps.set(number, { number, name: `Step ${number}` });
  }
  for (const record of records) steps.set(record.number, { ...record, record });
  let bottom = 0;
  return [...steps.values()]
    .sort((one, other) => one.number - other.number)
    .map((step) => {
      const lines = isOpen(step) ? (log.steps.get(step.number)?.shown ?? []) : [];
      const [top, height] = [bottom, lines.length > 0 ? topOfLine(lines.length) + PADDING : HEADER];
      bottom += height;
      return { ...step, isOpen: isOpen(step), lines, top, height };
    });
}

/** From the top of its section. */
export function topOfLine(index: number): number {
  return HEADER + PADDING + index * LINE;
}

/** The indexes of a section's lines between two heights of the log. */
export function linesBetween({ top, lines }: Section, from: number, to: number): { start: number; end: number } {
  const indexAt = (height: number): number =>
    Math.min(Math.max(Math.floor((height - top - topOfLine(0)) / LINE), 0), lines.length);
  return { start: indexAt(from), end: indexAt(to + LINE) };
}
