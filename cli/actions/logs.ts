import { once } from "node:events";
import type { Ci } from "../../lib/ci/ci.ts";
import { noRunnerNotice } from "../../lib/ci/explain.ts";
import { type JobLines, type StreamLogsOptions, streamLogs } from "../../lib/ci/logs/read.ts";
import type { Run } from "../../lib/ci/view.ts";
import { hasCode, TrunksError } from "../../lib/errors.ts";
import type { JsonFlag } from "../options.ts";
import { note, printable } from "../print.ts";
import { type CommitSelection, requireRuns } from "./commit-selection.ts";
import { waitUntilPlanned, withAttempt } from "./watch.ts";

// biome-ignore lint/suspicious/noControlCharactersInRegex: a colour starts with the escape character
const COLOUR = /(\x1b\[[\d;]{0,64}m)/;

interface PrintOptions extends StreamLogsOptions, JsonFlag {
  to?: NodeJS.WriteStream;
  /** Set where the logs of several runs are printed, to tell this one's lines from the others'. */
  label?: string;
}

/** Prints a run's logs, each line after its job's name; with `json`, an object a line. Returns whether it printed any. */
export async function printLogs(ci: Ci, id: string, options: PrintOptions = {}): Promise<boolean> {
  const { to = process.stdout, json, label } = options;
  const format = json ? jsonFormatter(label === undefined ? undefined : id) : textFormatter(options);
  let hasPrinted = false;
  for await (const part of streamLogs(ci, id, options)) {
    hasPrinted = true;
    if (!to.write(format(part))) await once(to, "drain");
  }
  return hasPrinted;
}

/** Prints the logs of all the runs of a commit: one run after the other, or with `follow` as they come. */
export async function printCommitLogs(
  ci: Ci,
  selection: CommitSelection,
  options: StreamLogsOptions & JsonFlag,
): Promise<boolean> {
  if (options.follow) await waitUntilPlanned(ci, selection);
  const runs = withAttempt((await requireRuns(ci, selection)).runs, options.attempt).toReversed();
  const notice = runs.some(({ status }) => status !== "completed") && (await noRunnerNotice(ci));
  if (notice) note(notice);

  const stop = new AbortController();
  const lacking: string[] = [];
  const printRun = (run: Run): Promise<boolean> =>
    printLogs(ci, run.id, { ...options, label: labelOf(run, runs), signal: stop.signal }).catch((error: unknown) => {
      if (options.job === undefined || !hasCode(error, "not_found")) throw error;
      lacking.push(error.message);
      return false;
    });
  const printed: boolean[] = [];
  if (options.follow) printed.push(...(await Promise.all(runs.map(printRun)).finally(() => stop.abort())));
  else for (const run of runs) printed.push(await printRun(run));
  if (lacking.length === runs.length) throw new TrunksError("not_found", lacking.join("\n  "));
  return printed.includes(true);
}

function labelOf({ id, workflow }: Run, all: readonly Run[]): string | undefined {
  if (all.length === 1) return undefined;
  return all.some((other) => other.id !== id && other.workflow === workflow) ? `${workflow} (run ${id})` : workflow;
}

function jsonFormatter(run: string | undefined): (part: JobLines) => string {
  return ({ job, jobAttempt: attempt, lines }) =>
    lines
      .map(({ step, time, text }) => `${JSON.stringify({ run, job, attempt, step, time: new Date(time), text })}\n`)
      .join("");
}

function textFormatter({ job: wanted, label }: PrintOptions): (part: JobLines) => string {
  const attempts = new Map<string, number>();
  return ({ job, name, jobAttempt, lines }) => {
    const isNew = jobAttempt > (attempts.get(job) ?? 1);
    attempts.set(job, jobAttempt);
    const texts = lines.map(({ text }) => text).filter((text) => text !== "##[endgroup]");
    if (isNew) texts.unshift(`##[notice]The runner was lost. This is attempt ${jobAttempt}.`);
    const source = [label ?? [], wanted === job || wanted === name ? [] : name].flat().join(" / ");
    const prefix = source && `${printable(source)} | `;
    return texts.map((text) => `${prefix}${sanitize(formatMarker(text))}\n`).join("");
  };
}

function formatMarker(text: string): string {
  return text.replace(/^##\[(group|error|warning|notice|debug)\]/, (_, mark) =>
    mark === "group" ? "▸ " : `${mark}: `,
  );
}

/** Keeps the log's colours on a terminal, and replaces every other control character. */
function sanitize(text: string): string {
  const parts = text.split(COLOUR);
  const keepsColour = parts.length > 1 && process.stdout.isTTY && !process.env.NO_COLOR;
  const shown = parts.map((part, index) => (index % 2 === 0 ? printable(part) : keepsColour ? part : ""));
  return shown.join("") + (keepsColour ? "\x1b[0m" : "");
}
