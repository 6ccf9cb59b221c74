import type { JSX } from "preact";
import type { Conclusion } from "../../../lib/ci/results.ts";
import type { RunStatus } from "../../../lib/ci/view.ts";

function ring(x: number, y: number, radius: number): string {
  return `M${x - radius} ${y}a${radius} ${radius} 0 1 0 ${2 * radius} 0a${radius} ${radius} 0 1 0 ${-2 * radius} 0`;
}

const PATHS = {
  branch: `${ring(4.5, 3.2, 1.6)}${ring(4.5, 12.8, 1.6)}${ring(11.8, 4.2, 1.6)}M4.5 4.8v6.4M11.8 5.8c0 3.4-7.3 1.4-7.3 5`,
  calendar: "M2.5 3.5h11v10h-11zM2.5 6.8h11M5.3 1.8v2.4M10.7 1.8v2.4",
  chevron: "M6 3.8 10.2 8 6 12.2",
  clock: `${ring(8, 8, 6.3)}M8 4.6V8l2.3 1.6`,
  down: "M3.8 6 8 10.2 12.2 6",
  download: "M8 2v8M4.8 7 8 10.2 11.2 7M2.5 11v2.5h11V11",
  error: `${ring(8, 8, 6.3)}M5.9 5.9l4.2 4.2M10.1 5.9l-4.2 4.2`,
  file: "M3.5 1.8h5.7l3.3 3.3v9.1h-9zM5.8 8h4.4M5.8 11h4.4",
  home: "M2.5 7 8 2.2 13.5 7v6.8H10V9.5H6v4.3H2.5z",
  notice: `${ring(8, 8, 6.3)}M8 7.5V11M8 5v.1`,
  package: "M8 1.7l5.7 3.1v6.4L8 14.3l-5.7-3.1V4.8zM2.5 4.9 8 8l5.5-3.1M8 8v6",
  play: `${ring(8, 8, 6.3)}M6.6 5.5 10.5 8l-3.9 2.5z`,
  repo: "M3 12.6V3.4c0-.9.7-1.6 1.6-1.6H13V11H4.6a1.6 1.6 0 0 0 0 3.2H13V11M6 5h4",
  rerun: "M13.6 8A5.6 5.6 0 1 1 11.9 4l1.4 1.4M13.5 2v3.5H10",
  runner: "M2 2.5h12V7H2zM2 9h12v4.5H2zM4.5 4.75h.1M4.5 11.25h.1",
  search: `${ring(7, 7, 4.7)}M10.5 10.5 14 14`,
  tag: "M2 2h5.6L14 8.4 8.4 14 2 7.6zM5.2 5.2h.1",
  theme: `${ring(8, 8, 6.3)}M8 1.7v12.6M8 5h5.3M8 8h6M8 11h5.3`,
  up: "M3.8 10 8 5.8 12.2 10",
  warning: "M8 2.2 14.4 13.4H1.6zM8 6.5v3M8 11.4v.1",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): JSX.Element {
  return (
    <svg class={name === "chevron" ? "icon chevron" : "icon"} viewBox="0 0 16 16" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}

/** A run, a job or a step. `pending` is a job whose needs have not ended. */
interface Progress {
  status: RunStatus | "pending";
  conclusion: Conclusion | null;
}

export type State = Conclusion | Exclude<Progress["status"], "completed">;

export const STATES: Record<State, { label: string; mark?: string }> = {
  success: { label: "Success", mark: "M5 8.3l2.1 2.1L11 6" },
  failure: { label: "Failure", mark: "M5.7 5.7l4.6 4.6M10.3 5.7l-4.6 4.6" },
  timed_out: { label: "Timed out", mark: "M8 4.5V8l2.3 1.6" },
  cancelled: { label: "Cancelled", mark: "M8 4.8v3.7M8 11.1v.1" },
  skipped: { label: "Skipped", mark: "M5.5 10.5l5-5" },
  in_progress: { label: "In progress", mark: "M8 1.2A6.8 6.8 0 0 1 14.8 8" },
  queued: { label: "Queued" },
  pending: { label: "Waiting" },
};

export function displayStateOf({ status, conclusion }: Progress): State {
  return status === "completed" ? (conclusion ?? "skipped") : status;
}

export function StateIcon({ of }: { of: Progress }): JSX.Element {
  const state = displayStateOf(of);
  const { label, mark } = STATES[state];
  return (
    <svg class={`state ${state}`} viewBox="0 0 16 16" role="img" aria-label={label}>
      <circle class="rim" cx="8" cy="8" r="6.8" />
      <circle class="core" cx="8" cy="8" r="3.4" />
      <path d={mark} />
    </svg>
  );
}
