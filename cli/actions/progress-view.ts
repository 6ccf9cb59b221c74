import type { RunDetails } from "../../lib/ci/view.ts";
import { printable } from "../print.ts";
import { conclusionOrStatus, formatRunDetails, jobLine, progressLine } from "./format.ts";

const REDRAW_MS = 1000;

export interface ProgressView {
  /** `notices` say what is being waited for. */
  show(notices: readonly string[], runs: readonly RunDetails[]): void;
  close(): void;
}

/** Shows runs on stderr as they go on. */
export function openProgressView(): ProgressView {
  return process.stderr.isTTY ? liveView() : changeView();
}

/** Redraws in place. Lines are cut to the window, since one that wraps or scrolls could not be erased. */
function liveView(): ProgressView {
  const { stderr } = process;
  let describe = (): string[] => [];
  let height = 0;
  const draw = (): void => {
    const text = printable(describe().join("\n\n"));
    const lines = text ? text.split("\n").slice(0, (stderr.rows || 24) - 1) : [];
    const erase = height > 0 ? `\x1b[${height}F\x1b[J` : "";
    stderr.write(`${erase}\x1b[?7l${lines.map((line) => `${line}\n`).join("")}\x1b[?7h`);
    height = lines.length;
  };
  const timer = setInterval(draw, REDRAW_MS);
  const show: ProgressView["show"] = (notices, runs) => {
    // Runs that have ended go last, since the window may not hold all.
    const ordered = runs.toSorted(
      (one, other) => Number(one.status === "completed") - Number(other.status === "completed"),
    );
    describe = () => [
      ...notices,
      ...ordered.map((run) => formatRunDetails(run, ({ status }) => status === "in_progress")),
    ];
    draw();
  };
  const close = (): void => {
    clearInterval(timer);
    show([], []);
  };
  return { show, close };
}

/** Prints a line for each change. With several runs, a line starts with its workflow's name. */
function changeView(): ProgressView {
  const shown = new Map<string, string>();
  let noticed: readonly string[] = [];
  const showRun = ({ id, attempt, message, jobs }: RunDetails, prefix: string): void => {
    const printIfChanged = (part: string, state: string, line: string): void => {
      const key = `${id} ${attempt} ${part}`;
      if (shown.get(key) !== state) console.error(printable(prefix + line));
      shown.set(key, state);
    };
    if (message) printIfChanged("", message, message);
    for (const job of jobs) {
      const printJob = (): void =>
        printIfChanged(job.id, `${conclusionOrStatus(job)} ${job.attempt} ${job.message}`, jobLine(job));
      if (job.status !== "completed") printJob();
      for (const step of job.steps) {
        const line = `  ${progressLine(`${job.name} / ${step.name}`, step)}`;
        printIfChanged(`${job.id} ${job.attempt} ${step.number}`, conclusionOrStatus(step), line);
      }
      printJob();
    }
  };
  const followed = new Set<string>();
  const show: ProgressView["show"] = (notices, runs) => {
    for (const notice of notices) if (!noticed.includes(notice)) console.error(printable(notice));
    noticed = notices;
    for (const run of runs) {
      if (run.status !== "completed") followed.add(run.id);
      if (followed.has(run.id)) showRun(run, runs.length > 1 ? `${run.workflow} | ` : "");
    }
  };
  return { show, close: () => {} };
}
