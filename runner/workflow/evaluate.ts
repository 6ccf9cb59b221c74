import { messageOf } from "../../lib/errors.ts";
import { type EvalScope, type Expression, evaluateExpression, parseExpression, toText } from "./expression.ts";
import { LIMITS } from "./limits.ts";
import {
  errorAt,
  type FilePosition,
  isList,
  isValues,
  type MapEntry,
  type ScalarTemplate,
  scalar,
  type Template,
  textOf,
  type Value,
} from "./template.ts";

// Every function here throws a `WorkflowError` that names file, line and cause. None quotes a value, which may be secret.

/** The source of an expression, with the position of its `${{`. */
type ExpressionPart = { source: string; at: FilePosition };
type TextPart = string | ExpressionPart;

/** A string that is one whole expression gives a value of any type. */
export function evaluate(template: Template, scope: EvalScope): Value {
  if (template.kind === "map") {
    return Object.fromEntries(template.entries.flatMap((entry) => evaluateEntry(entry, scope)));
  }
  if (template.kind === "list") {
    // As on GitHub, an expression that gives a list is spliced into the list around it.
    return template.items.flatMap((item) => (item.kind === "scalar" ? evaluate(item, scope) : [evaluate(item, scope)]));
  }
  if (typeof template.value !== "string") return template.value;
  return evaluateSegments(segmentsOf(template), scope);
}

function evaluateSegments(segments: TextPart[], scope: EvalScope): Value {
  let text = "";
  for (const segment of segments) {
    if (typeof segment === "string") {
      text += segment;
      continue;
    }
    const value = withParsed(segment, (expression) => evaluateExpression(expression, scope));
    if (segments.length === 1) return value;
    text += toText(value);
    if (text.length > LIMITS.text) {
      throw errorAt(segment.at, `The text is longer than the limit of ${LIMITS.text} characters.`);
    }
  }
  return text;
}

export function evaluateString(template: Template, scope: EvalScope): string;
export function evaluateString(template: Template | undefined, scope: EvalScope): string | undefined;
export function evaluateString(template: Template | undefined, scope: EvalScope): string | undefined {
  return template && expectText(evaluate(template, scope), template.at);
}

/** For `env`, `with` and `outputs`. */
export function evaluateStrings(template: Template | undefined, scope: EvalScope): Record<string, string> {
  if (template?.kind === "map") {
    const texts = (entry: MapEntry): [string, string][] =>
      evaluateEntry(entry, scope).map(([key, value]) => [key, expectText(value, entry.value.at)]);
    return Object.fromEntries(template.entries.flatMap(texts));
  }
  return template ? expectStrings(evaluate(template, scope), template.at) : {};
}

/** `undefined` if the key is absent or its expression gives nothing. */
export function evaluateBoolean(template: Template | undefined, scope: EvalScope): boolean | undefined {
  return template && expectBoolean(evaluate(template, scope), template.at);
}

/** `undefined` if the key is absent or its expression gives nothing. */
export function evaluateNumber(template: Template | undefined, scope: EvalScope): number | undefined {
  return template && expectNumber(evaluate(template, scope), template.at);
}

/** An `if`, with or without `${{ }}`. Unless it calls a status function, it holds only while `success()` does. */
export function evaluateCondition(condition: Template | undefined, scope: EvalScope): boolean {
  const succeeding = scope.status?.success ?? true;
  const segments = condition ? conditionSegments(condition) : [];
  if (segments.length === 0) return succeeding;
  const expressions = segments.filter((part) => typeof part !== "string");
  const checksStatus = expressions.some((part) => withParsed(part, (parsed) => parsed.checksStatus));
  return (checksStatus || succeeding) && Boolean(evaluateSegments(segments, scope));
}

export function conditionSegments(condition: Template): TextPart[] {
  const source = textOf(condition)?.trim();
  if (!source || condition.kind !== "scalar") return [];
  return source.includes("${{") ? segmentsOf(condition) : [{ source, at: condition.at }];
}

function segmentsOf(template: ScalarTemplate): TextPart[] {
  const text = String(template.value ?? "");
  const segments: TextPart[] = [];
  const locate = locator(template, text);
  let done = 0;
  for (let start = text.indexOf("${{"); start >= 0; start = text.indexOf("${{", done)) {
    const at = locate(start);
    const end = endOfExpression(text, start);
    if (end === undefined) throw errorAt(at, "This ${{ has no closing }}.");
    if (start > done) segments.push(text.slice(done, start));
    segments.push({ source: text.slice(start + 3, end).trim(), at });
    done = end + 2;
  }
  return done < text.length ? [...segments, text.slice(done)] : segments;
}

function endOfExpression(text: string, start: number): number | undefined {
  let quoted = false;
  for (let index = start + 3; index < text.length; index++) {
    if (text[index] === "'") quoted = !quoted;
    else if (!quoted && text.startsWith("}}", index)) return index;
  }
  return undefined;
}

/**
 * Maps offsets in a scalar's text to positions in its file. The offsets must come in ascending order. Only a literal
 * block keeps its line breaks, so any other scalar gives the position of its start.
 */
function locator({ at, blockIndent }: ScalarTemplate, text: string): (offset: number) => FilePosition {
  let line = at.line + 1;
  let lineStart = 0;
  let seen = 0;
  return (offset) => {
    if (blockIndent === undefined) return at;
    for (; seen < offset; seen++) {
      if (text[seen] === "\n") [line, lineStart] = [line + 1, seen + 1];
    }
    return { file: at.file, line, column: blockIndent + offset - lineStart + 1 };
  };
}

function withParsed<Result>({ source, at }: ExpressionPart, use: (expression: Expression) => Result): Result {
  try {
    return use(parseExpression(source));
  } catch (error) {
    const cause = messageOf(error)
      .replace(/^empty input$/, "fromJSON was given an empty string")
      .replace(/^The following (format string [^:]*):.*/s, "The $1");
    throw errorAt(at, `Cannot evaluate \${{ ${source} }}: ${cause}`);
  }
}

function evaluateEntry({ key, at, value }: MapEntry, scope: EvalScope): [string, Value][] {
  const result = evaluate(value, scope);
  if (!/^\$\{\{\s*insert\s*\}\}$/.test(key)) return [[evaluateString(scalar(key, at), scope), result]];
  if (!isValues(result)) throw unexpected("a map", result, value.at);
  return Object.entries(result).map(([name, inserted]) => [name, inserted ?? null]);
}

export function expectText(value: Value | undefined, at: FilePosition): string {
  if (isList(value) || isValues(value)) throw unexpected("text", value, at, " Convert it with toJSON() or join().");
  return toText(value);
}

export function expectStrings(value: Value | undefined, at: FilePosition): Record<string, string> {
  if (isNothing(value)) return {};
  if (!isValues(value)) throw unexpected("a map", value, at);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, expectText(item, at)]));
}

/** A lone value counts as a list of one. */
export function expectTexts(value: Value | undefined, at: FilePosition): string[] {
  return (isList(value) ? value : [value]).map((item) => expectText(item, at)).filter((text) => text !== "");
}

export function expectBoolean(value: Value | undefined, at: FilePosition): boolean | undefined {
  if (isNothing(value)) return undefined;
  if (value === true || value === "true") return true;
  if (value === false || value === "false") return false;
  throw unexpected("true or false", value, at);
}

export function expectNumber(value: Value | undefined, at: FilePosition): number | undefined {
  if (isNothing(value)) return undefined;
  const number = typeof value === "string" ? Number(value) : value;
  if (typeof number !== "number" || !Number.isFinite(number)) throw unexpected("a number", value, at);
  return number;
}

export function isNothing(value: Value | undefined): value is undefined | null | "" {
  return value === undefined || value === null || value === "";
}

export function unexpected(wanted: string, value: Value | undefined, at: FilePosition, remedy = ""): Error {
  return errorAt(at, `Expected ${wanted}, but this gives ${describeType(value)}.${remedy}`);
}

function describeType(value: Value | undefined): string {
  if (isNothing(value)) return "nothing";
  if (isList(value)) return "a list";
  return isValues(value) ? "a map" : `a ${typeof value}`;
}
