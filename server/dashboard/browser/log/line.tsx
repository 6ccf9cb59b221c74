import type { ComponentChild, JSX } from "preact";
import { useMemo } from "preact/hooks";
import { Icon } from "../icons.tsx";
import { lineAnchor } from "../routes.ts";
import { colorsOf, type StyledSpan, spansOf } from "./ansi.ts";
import { type Line, patternOf } from "./job-log.ts";

const LEADS: Partial<Record<Line["kind"], string>> = { error: "Error: ", warning: "Warning: ", notice: "Notice: " };
const CLASSES = ["bold", "dim", "italic", "underline"] as const;

interface LineProps {
  line: Line;
  top: number;
  isSelected: boolean;
  showsTime: boolean;
  /** What is being searched for. */
  search: string;
  /** Whether the group that this line begins is expanded. */
  isOpen: boolean;
  onToggle(): void;
}

export function LineRow({ line, top, isSelected, showsTime, search, isOpen, onToggle }: LineProps): JSX.Element {
  const { step, number, time, kind, group } = line;
  // Preact skips elements that it has already rendered, so scrolling renders only the new lines.
  const text = useMemo(() => <span>{highlighted(line, search)}</span>, [line, search]);
  return (
    <div class={`log-line ${kind}${group ? " inner" : ""}`} aria-current={isSelected || undefined} style={{ top }}>
      <a class="line-number" href={lineAnchor(step, number)} tabIndex={-1}>
        {number}
      </a>
      {showsTime && <span class="line-time">{new Date(time).toTimeString().slice(0, 8)}</span>}
      {kind === "group" ? (
        <button type="button" class="line-text" aria-expanded={isOpen} onClick={onToggle}>
          <Icon name="chevron" />
          {text}
        </button>
      ) : (
        <span class="line-text">
          {LEADS[kind] && <b>{LEADS[kind]}</b>}
          {text}
        </span>
      )}
    </div>
  );
}

/** A match may run across several colours. */
function highlighted({ text, plain }: Line, search: string): ComponentChild[] {
  const matches = search ? [...plain.matchAll(patternOf(search))] : [];
  let offset = 0;
  return spansOf(text).map((span) => {
    const pieces: ComponentChild[] = [];
    let done = 0;
    for (const { index, 0: match } of matches) {
      const [start, end] = [Math.max(index - offset, 0), Math.min(index + match.length - offset, span.text.length)];
      if (start >= end) continue;
      pieces.push(span.text.slice(done, start), <mark>{span.text.slice(start, end)}</mark>);
      done = end;
    }
    offset += span.text.length;
    return styled(span, [...pieces, span.text.slice(done)]);
  });
}

function styled(span: StyledSpan, content: ComponentChild[]): ComponentChild {
  const { color, background } = colorsOf(span);
  const names = CLASSES.filter((name) => span[name]);
  if (!color && !background && names.length === 0) return content;
  return (
    <span class={names.join(" ")} style={{ color, background }}>
      {content}
    </span>
  );
}
