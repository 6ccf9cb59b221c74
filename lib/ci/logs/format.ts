import * as v from "valibot";
import { TrunksError } from "../../errors.ts";
import { readBytes } from "../../store/operations.ts";
import type { Store } from "../../store/store.ts";
import { parseJson } from "../json.ts";
import { inflate, numbered } from "../records.ts";
import { annotationSchema, stepRecordSchema } from "../results.ts";
import type { JobClaim } from "../run.ts";

export const LOGS = "logs/";

export const INCOMPLETE_LOG = "The log is incomplete: its runner did not store all of it.";

/** No key of a log is larger than this, compressed or not. */
const MAX_BYTES = 32 * 1024 * 1024;

export interface StoredLogLine {
  /** The number of its step. */
  step: number;
  /** In milliseconds, by the runner's clock. */
  time: number;
  /** It may start with `##[group]`, `##[endgroup]`, `##[error]`, `##[warning]`, `##[notice]` or `##[debug]`. */
  text: string;
}

const reportSchema = v.object({
  steps: v.array(stepRecordSchema),
  annotations: v.array(annotationSchema),
  /** The steps that have a summary. */
  summaries: v.array(v.pipe(v.number(), v.safeInteger())),
  /** In `result` only: how many chunks the whole log has. Older runners leave it out. */
  chunks: v.optional(v.number()),
});
export type Report = v.InferOutput<typeof reportSchema>;

/** Holds chunks `0`, `1`, …, `summary.<step>`, and the report: as `progress` while it changes, at last as `result`. */
export function logFolder(run: number, claim: string): string {
  return `${numbered(LOGS, run)}${claim}/`;
}

export function formatLine({ step, time, text }: StoredLogLine): string {
  const start = `${Math.round(time)} ${step} `;
  return `${start}${text.replaceAll("\n", `\n${start}`)}\n`;
}

/** The lines of a chunk, or undefined if it is malformed. */
export function parseChunk(chunk: string): StoredLogLine[] | undefined {
  const lines: StoredLogLine[] = [];
  let length = 0;
  for (const [whole, time, step, text = ""] of chunk.matchAll(/(\d{1,15}) (\d{1,9}) ([^\n]*)\n/gy)) {
    lines.push({ step: Number(step), time: Number(time), text });
    length += whole.length;
  }
  return length === chunk.length ? lines : undefined;
}

/** Reads a key of a log, all of which are gzipped text. `parse` returns undefined for what is malformed. */
export async function readPacked<Value>(
  store: Store,
  key: string,
  parse: (text: string) => Value | undefined,
): Promise<Value | undefined> {
  const bytes = await readBytes(store, key, { maxBytes: MAX_BYTES });
  if (!bytes) return undefined;
  const text = inflate(bytes, MAX_BYTES)?.toString();
  const value = text === undefined ? undefined : parse(text);
  if (value === undefined) throw new TrunksError("damaged", `${key} of ${store.url} is damaged.`, { data: { key } });
  return value;
}

function readReportKey(
  store: Store,
  run: number,
  claim: JobClaim,
  name: "progress" | "result",
): Promise<Report | undefined> {
  return readPacked(store, logFolder(run, claim.id) + name, (text) => parseJson(reportSchema, text));
}

export async function readReport(store: Store, run: number, claim: JobClaim | undefined): Promise<Report> {
  const result = claim && claim.endedAt !== null ? await readReportKey(store, run, claim, "result") : undefined;
  if (result) return result;
  const progress = claim && (await readReportKey(store, run, claim, "progress"));
  const report = progress ?? { steps: [], annotations: [], summaries: [] };
  // A runner stores `result` before it reports, unless the storage refuses it.
  if (claim?.reported) report.annotations.push({ step: lastStep(report), level: "warning", message: INCOMPLETE_LOG });
  return report;
}

/** A warning to end the log of a finished claim with, if the `chunks` that were found are not all that it wrote. */
export async function incompleteLogLines(
  store: Store,
  run: number,
  claim: JobClaim,
  chunks: number,
): Promise<StoredLogLine[]> {
  const result = await readReportKey(store, run, claim, "result");
  // An attempt whose runner was lost has no `result` either, but is shown as lost already.
  if (result ? chunks >= (result.chunks ?? 0) : !claim.reported) return [];
  const step = lastStep(result ?? (await readReportKey(store, run, claim, "progress")));
  return [{ step, time: claim.endedAt ?? 0, text: `##[warning]${INCOMPLETE_LOG}` }];
}

function lastStep(report: Report | undefined): number {
  return report?.steps.at(-1)?.number ?? 1;
}
