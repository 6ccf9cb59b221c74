export interface Style {
  /** CSS colours. */
  color?: string;
  background?: string;
  bold?: boolean;
  dim?: boolean;
  italic?: boolean;
  underline?: boolean;
  inverse?: boolean;
}

export interface Span extends Style {
  text: string;
}

/** A control sequence, a command such as a link or a title, another escape, or a control character other than a tab. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: They are what this finds.
const CONTROL = /\x1b\[([0-?]*)[ -/]*([@-~])|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)?|\x1b[ -/]*[0-~]|[^\P{Cc}\t]/gu;

const SWITCHES: Record<number, Style> = {
  1: { bold: true },
  2: { dim: true },
  3: { italic: true },
  4: { underline: true },
  7: { inverse: true },
  22: { bold: undefined, dim: undefined },
  23: { italic: undefined },
  24: { underline: undefined },
  27: { inverse: undefined },
  39: { color: undefined },
  49: { background: undefined },
};

/** The text that `spansOf` would give. */
export function withoutControls(line: string): string {
  return line.replace(CONTROL, "");
}

/** Cuts a line where its colours change. Every other control is dropped. */
export function spansOf(line: string): Span[] {
  const spans: Span[] = [];
  let style: Style = {};
  let start = 0;
  for (const { 0: control, 1: parameters = "", 2: command, index } of line.matchAll(CONTROL)) {
    if (index > start) spans.push({ ...style, text: line.slice(start, index) });
    if (command === "m") style = restyled(style, parameters.replace("2::", "2:").split(/[;:]/, 32).map(Number));
    start = index + control.length;
  }
  if (start < line.length) spans.push({ ...style, text: line.slice(start) });
  return spans;
}

/** The theme's colours are all made to stand out from the log's paper. So on one of them, only the paper's can be read. */
export function colorsOf({ color, background, inverse }: Style): Pick<Style, "color" | "background"> {
  const [ink, ground] = inverse ? [background, color ?? "var(--text)"] : [color, background];
  if (!ground) return { color: ink };
  if (ground.startsWith("var")) return { color: "var(--paper)", background: ground };
  const [red = 0, green = 0, blue = 0] = ground.match(/\d+/g)?.map(Number) ?? [];
  const contrasting = 0.3 * red + 0.6 * green + 0.1 * blue > 128 ? "black" : "white";
  return { color: ink?.startsWith("rgb") ? ink : contrasting, background: ground };
}

function restyled(before: Style, codes: number[]): Style {
  let style = before;
  for (let code = codes.shift(); code !== undefined; code = codes.shift()) {
    const [tens, units] = [Math.floor(code / 10), code % 10];
    const layer = tens === 3 || tens === 9 ? "color" : "background";
    if (code === 0) style = {};
    else if (code === 38 || code === 48) style = { ...style, [layer]: takeColor(codes) };
    else if ([3, 4, 9, 10].includes(tens) && units < 8) {
      style = { ...style, [layer]: indexed(units + (tens > 4 ? 8 : 0)) };
    } else style = { ...style, ...SWITCHES[code] };
  }
  return style;
}

/** Takes `5;n` or `2;r;g;b` off the codes. */
function takeColor(codes: number[]): string | undefined {
  const isIndexed = codes.shift() === 5;
  const values = codes.splice(0, isIndexed ? 1 : 3);
  if (values.length < (isIndexed ? 1 : 3) || !values.every((value) => value <= 255)) return undefined;
  return isIndexed ? indexed(values[0] ?? 0) : `rgb(${values.join(" ")})`;
}

/** The first 16 follow the theme. Then come xterm's cube of colours and its greys. */
function indexed(index: number): string {
  if (index < 16) return `var(--ansi-${index})`;
  const level = (step: number): number => (step % 6 === 0 ? 0 : 55 + 40 * (step % 6));
  const cube = [36, 6, 1].map((place) => level(Math.floor((index - 16) / place)));
  return `rgb(${(index < 232 ? cube : Array(3).fill(8 + 10 * (index - 232))).join(" ")})`;
}
