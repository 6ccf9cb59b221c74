import Anser from "anser";

interface Style {
  /** CSS colours. */
  color?: string;
  background?: string;
  bold?: boolean;
  dim?: boolean;
  italic?: boolean;
  underline?: boolean;
  inverse?: boolean;
}

export interface StyledSpan extends Style {
  text: string;
}

/** A control sequence, a command such as a link or a title, another escape, or a control character other than a tab. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: They are what this finds.
const CONTROL = /\x1b\[([0-?]*)[ -/]*([@-~])|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)?|\x1b[ -/]*[0-~]|[^\P{Cc}\t]/gu;

const BASIC_COLORS = ["black", "red", "green", "yellow", "blue", "magenta", "cyan", "white"];

/** Stands in for a parameter that is malformed or too large. It is neither a style nor a valid colour. */
const UNKNOWN_CODE = 256;

/** Looks up the colours of xterm's palette, which Anser gives as numbers only when it is not asked for class names. */
const palette = new Anser();

/** The text that `spansOf` would give. */
export function withoutControls(line: string): string {
  return line.replace(CONTROL, "");
}

/**
 * Splits a line where its style changes, and drops every other control. Anser tracks the style, but never sees the
 * text: it would leave some controls in it, and the page must get text and never HTML.
 */
export function spansOf(line: string): StyledSpan[] {
  const parser = new Anser();
  const spans: StyledSpan[] = [];
  let style: Style = {};
  let start = 0;
  for (const { 0: control, 1: parameters = "", 2: command, index } of line.matchAll(CONTROL)) {
    if (index > start) spans.push({ ...style, text: line.slice(start, index) });
    if (command === "m") style = applyCodes(parser, parameters);
    start = index + control.length;
  }
  if (start < line.length) spans.push({ ...style, text: line.slice(start) });
  return spans;
}

/**
 * Picks a text colour that is readable on the span's background. The theme's colours all contrast with the log's own
 * background (`--paper`), so that is the only readable text colour on one of them.
 */
export function colorsOf({ color, background, inverse }: Style): Pick<Style, "color" | "background"> {
  const [text, fill] = inverse ? [background, color ?? "var(--text)"] : [color, background];
  if (!fill) return { color: text };
  if (fill.startsWith("var")) return { color: "var(--paper)", background: fill };
  const [red = 0, green = 0, blue = 0] = fill.match(/\d+/g)?.map(Number) ?? [];
  const contrasting = 0.3 * red + 0.6 * green + 0.1 * blue > 128 ? "black" : "white";
  return { color: text?.startsWith("rgb") ? text : contrasting, background: fill };
}

/** Passes the parameters of one `ESC [ … m` sequence to the parser, and returns the style that is now in force. */
function applyCodes(parser: Anser, parameters: string): Style {
  // Anser knows only plain numbers between semicolons, so `38:2::r:g:b` becomes `38;2;r;g;b`.
  const numbers = parameters.replace("2::", "2:").split(/[;:]/, 32).map(Number);
  const codes = numbers.map((code) => (code <= 255 ? code : UNKNOWN_CODE));
  const entry = parser.processChunkJson(`${codes.join(";")}m`, { use_classes: true }, true);
  const style: Style = {
    color: cssColor(entry.fg, entry.fg_truecolor),
    background: cssColor(entry.bg, entry.bg_truecolor),
  };
  for (const name of ["bold", "dim", "italic", "underline"] as const)
    if (entry.decorations.includes(name)) style[name] = true;
  return entry.decorations.includes("reverse") ? { ...style, inverse: true } : style;
}

/** Converts one of Anser's class names. The 16 basic colours follow the theme, and all others are fixed. */
function cssColor(className: string | null, trueColor: string | null): string | undefined {
  if (!className) return undefined;
  const name = className.slice(className.lastIndexOf("-") + 1);
  const basic = BASIC_COLORS.indexOf(name);
  if (basic >= 0) return `var(--ansi-${className.includes("bright") ? basic + 8 : basic})`;
  const channels = trueColor ?? palette.processChunkJson(`38;5;${name}m`, {}, true).fg;
  return `rgb(${channels.replaceAll(",", "")})`;
}
