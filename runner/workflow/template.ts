import { type ErrorCode, TrunksError } from "../../lib/errors.ts";

export interface Position {
  file: string;
  /** Both count from 1. */
  line: number;
  column: number;
}

export type Scalar = string | number | boolean | null;

/** What an expression gives and a context holds. A property that is `undefined` is absent. */
export type Value = Scalar | readonly Value[] | Values;
export interface Values {
  readonly [name: string]: Value | undefined;
}

/** A piece of a YAML file as it was written. Its strings may hold `${{ }}`, not yet evaluated. */
export type Template = ScalarTemplate | ListTemplate | MapTemplate;

export interface ScalarTemplate {
  kind: "scalar";
  at: Position;
  value: Scalar;
  /** A literal block (`|`): its text starts on the next line, and keeps its lines. This is how far it is indented. */
  blockIndent?: number;
}

export interface ListTemplate {
  kind: "list";
  at: Position;
  items: Template[];
}

export interface MapTemplate {
  kind: "map";
  at: Position;
  entries: Entry[];
}

export interface Entry {
  key: string;
  /** Of the key. */
  at: Position;
  value: Template;
}

/** Something wrong with a file. An error stops it from running; a warning does not. */
export interface Problem extends Position {
  severity: "error" | "warning";
  message: string;
}

export function scalar(value: Scalar, at: Position): ScalarTemplate {
  return { kind: "scalar", at, value };
}

export function entriesOf(template: Template | undefined): Entry[] {
  return template?.kind === "map" ? template.entries : [];
}

export function entryOf(template: Template | undefined, key: string): Entry | undefined {
  return entriesOf(template).find((entry) => entry.key === key);
}

/** The value under a path of keys, if there is one. */
export function field(template: Template | undefined, ...path: string[]): Template | undefined {
  return path.reduce((found, key) => entryOf(found, key)?.value, template);
}

/** The items of a list; a lone value counts as a list of one. */
export function itemsOf(template: Template | undefined): Template[] {
  if (template === undefined) return [];
  return template.kind === "list" ? template.items : [template];
}

/** A scalar's text as written, expressions and all. */
export function textOf(template: Template | undefined): string | undefined {
  return template?.kind === "scalar" ? String(template.value ?? "") : undefined;
}

/** A map without some of its keys. */
export function without(template: Template, ...keys: string[]): Template {
  if (template.kind !== "map") return template;
  return { ...template, entries: template.entries.filter(({ key }) => !keys.includes(key)) };
}

/** A map with each value changed. Anything else is returned as it is. */
export function mapValues(template: Template, change: (entry: Entry) => Template): Template {
  if (template.kind !== "map") return template;
  return { ...template, entries: template.entries.map((entry) => ({ ...entry, value: change(entry) })) };
}

/** Ids, inputs, secrets and the keys of a matrix are all matched in any case. */
export function sameName(one: string, other: string): boolean {
  return one.toLowerCase() === other.toLowerCase();
}

export function isList(value: Value | undefined): value is readonly Value[] {
  return Array.isArray(value);
}

export function isValues(value: Value | undefined): value is Values {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function isError({ severity }: Problem): boolean {
  return severity === "error";
}

export function describeProblem({ file, line, column, message }: Position & { message: string }): string {
  return `${file}:${line}:${column}: ${message}`;
}

/** An error whose message names the file, line and cause of each problem. */
export class WorkflowError extends TrunksError {
  readonly problems: Problem[];

  constructor(problems: Problem[], code: ErrorCode = "invalid") {
    super(code, problems.map(describeProblem).join("\n"));
    this.problems = problems;
  }
}

export function problemAt(at: Position, message: string, severity: Problem["severity"] = "error"): Problem {
  return { ...at, severity, message };
}

export function errorAt(at: Position, message: string, code?: ErrorCode): WorkflowError {
  return new WorkflowError([problemAt(at, message)], code);
}
