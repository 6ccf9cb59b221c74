import type { JSX } from "preact";
import { useLayoutEffect, useReducer, useRef } from "preact/hooks";
import type { StepRecord } from "../../../../lib/ci/results.ts";
import { Icon, StateIcon } from "../icons.tsx";
import { navigate } from "../navigation.ts";
import { lineAnchor, parseAnchor } from "../routes.ts";
import { Duration } from "../time.tsx";
import type { Line, ParsedJobLog } from "./job-log.ts";
import { LineRow } from "./line.tsx";
import { type LogStep, linesBetween, type Section, sectionsOf, topOfLine } from "./sections.ts";
import { useViewport } from "./viewport.ts";

export interface LogViewProps {
  log: ParsedJobLog;
  steps: readonly StepRecord[];
  caughtUp: boolean;
  /** The job is under way. */
  isLive: boolean;
  showsTime: boolean;
  search: string;
}

/** Selects a line, by putting it in the page's address. */
export function selectLine({ step, number }: Line): void {
  navigate(lineAnchor(step, number), { replace: true });
}

/** The steps of a job with their lines, of which only those in sight are in the page. */
export function LogView({ log, steps, caughtUp, isLive, showsTime, search }: LogViewProps): JSX.Element {
  const [, redraw] = useReducer<number, void>((count) => count + 1, 0);
  const opened = useRef(new Map<number, boolean>()).current;
  const wasLive = useRef(false);
  wasLive.current ||= isLive;
  for (const { number, status } of steps) if (status === "in_progress" && !opened.has(number)) opened.set(number, true);

  const anchor = parseAnchor(location.hash);
  const selected = anchor && log.steps.get(anchor.step)?.lines[anchor.line - 1];
  const target = useTarget(log, caughtUp, !wasLive.current);
  if (target) opened.set(target.step, true);
  if (target?.line?.group) log.step(target.step).setOpen(target.line.group, true);

  const isOpen = ({ number, record }: LogStep): boolean => opened.get(number) ?? record?.conclusion === "failure";
  const sections = sectionsOf(steps, log, isOpen);
  const { scroller, from, to, bringIntoSight } = useViewport(wasLive.current && !anchor);
  useLayoutEffect(() => {
    const section = sections.find(({ number }) => number === target?.step);
    if (section) bringIntoSight(section.top + topOfLine(target?.line ? section.lines.indexOf(target.line) : 0));
  });

  const toggleStep = ({ number, isOpen, top }: Section): void => {
    opened.set(number, !isOpen);
    // The header is sticky, so the view may be far below the step's start. Scroll back to it.
    if (scroller.current && scroller.current.scrollTop > top) scroller.current.scrollTop = top;
    redraw();
  };
  const toggleGroup = (line: Line): void => {
    const step = log.step(line.step);
    step.setOpen(line, !step.isOpen(line));
    redraw();
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    if ((event.key !== "j" && event.key !== "k") || event.ctrlKey || event.metaKey || event.altKey) return;
    const next = neighbour(sections, selected, event.key === "j" ? 1 : -1, scroller.current?.scrollTop ?? 0);
    if (next) selectLine(next);
  };

  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: A keyboard must be able to scroll it.
    <section ref={scroller} class="log" aria-label="Log" tabIndex={0} onKeyDown={onKeyDown}>
      <div class="log-width" style={{ "--columns": log.columns + (showsTime ? 30 : 20) }}>
        {sections.map((section) => {
          const { start, end } = linesBetween(section, from, to);
          return (
            <div key={section.number} class="step" style={{ height: section.height }}>
              <StepHeader section={section} onToggle={() => toggleStep(section)} />
              {section.lines.slice(start, end).map((line, index) => (
                <LineRow
                  key={line.number}
                  line={line}
                  top={topOfLine(start + index)}
                  isSelected={line === selected}
                  showsTime={showsTime}
                  search={search}
                  isOpen={log.step(line.step).isOpen(line)}
                  onToggle={() => toggleGroup(line)}
                />
              ))}
            </div>
          );
        })}
      </div>
    </section>
  );
}

/** Returns a scroll target once: the line in the URL when it has loaded, or on first load the first error. */
function useTarget(
  log: ParsedJobLog,
  caughtUp: boolean,
  wantsError: boolean,
): { step: number; line?: Line } | undefined {
  const reached = useRef<string>();
  const anchor = parseAnchor(location.hash);
  const line = anchor ? lineAt(log, anchor) : log.firstError;
  const visit = `${location.hash} ${history.state}`;
  if (reached.current === visit || !(caughtUp || (anchor && line))) return undefined;
  const isFirst = reached.current === undefined;
  reached.current = visit;
  if (anchor) return { step: anchor.step, line };
  return line && isFirst && wantsError ? { step: line.step, line } : undefined;
}

/** An annotation links to a step without a line, which selects the step's first error, warning or notice. */
function lineAt(log: ParsedJobLog, { step, line }: { step: number; line: number }): Line | undefined {
  const lines = log.steps.get(step)?.lines ?? [];
  if (line > 0) return lines[line - 1];
  return (
    lines.find(({ kind }) => kind === "error") ?? lines.find(({ kind }) => kind === "warning" || kind === "notice")
  );
}

/** The line after or before the selected one; without one, the first in sight. */
function neighbour(sections: Section[], selected: Line | undefined, by: number, scrollTop: number): Line | undefined {
  const lines = sections.flatMap((section) => section.lines);
  const index = selected ? lines.indexOf(selected) : -1;
  if (index >= 0) return lines[index + by];
  const first = sections.find(({ top, height, lines }) => lines.length > 0 && top + height > scrollTop);
  return first?.lines[linesBetween(first, scrollTop + topOfLine(0), 0).start];
}

function StepHeader({ section, onToggle }: { section: Section; onToggle(): void }): JSX.Element {
  const { name, record, isOpen } = section;
  return (
    <button type="button" class="step-header" aria-expanded={isOpen} onClick={onToggle}>
      <Icon name="chevron" />
      {record && <StateIcon of={record} />}
      <bdi class="clip grow">{name}</bdi>
      {record && <Duration of={record} />}
    </button>
  );
}
