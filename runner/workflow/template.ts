import { type ErrorCode, TrunksError } from "../../lib/errors.ts";

export interface FilePosition {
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
  at: FilePosition;
  value: Scalar;
  /** A literal block (`|`): its text starts on the next line, and keeps its lines. This is how far it is indented. */
  blockIndent?: number;
}

export interface ListTemplate {
  kind: "list";
  at: FilePosition;
  items: Template[];
}

export interface MapTemplate {
  kind: "map";
  at: FilePosition;
  entries: MapEntry[];
}

export interface MapEntry {
  key: string;
  /** The position of the key. */
  at: FilePosition;
  value: Template;
}

/** Something wrong with a file. An error stops it from running; a warning does not. */
export interface FileProblem extends FilePosition {
  severity: "error" | "warning";
  message: string;
}

export function scalar(value: Scalar, at: FilePosition): ScalarTemplate {
  return { kind: "scalar", at, value };
}

export function mapEntries(template: Template | undefined): MapEntry[] {
  return template?.kind === "map" ? template.entries : [];
}

export function entryOf(template: Template | undefined, key: string): MapEntry | undefined {
  return mapEntries(template).find((entry) => entry.key === key);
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

export function keepEntries(template: Template, keep: (entry: MapEntry) => boolean): Template {
  return template.kind === "map" ? { ...template, entries: template.entries.filter(keep) } : template;
}

/** A map without some of its keys. */
export function without(template: Template, ...keys: string[]): Template {
  return keepEntries(template, ({ key }) => !keys.includes(key));
}

/** A map with each value changed. Anything else is returned as it is. */
export function mapValues(template: Template, change: (entry: MapEntry) => Template): Template {
  if (template.kind !== "map") return template;
  return { ...template, entries: template.entries.map((entry) => ({ ...entry, value: change(entry) })) };
}

/** A workflow with each step of each job replaced by the steps that `change` returns. */
export function flatMapSteps(workflow: Template, change: (step: Template) => Template[]): Template {
  const inJob = ({ key, value }: MapEntry): Template =>
    key === "steps" && value.kind === "list" ? { ...value, items: value.items.flatMap(change) } : value;
  return mapValues(workflow, ({ key, value }) =>
    key === "jobs" ? mapValues(value, (job) => mapValues(job.value, inJob)) : value,
  );
}

/** Ids, inputs, secrets and the keys of a matrix are all case-insensitive. */
export function sameName(one: string, other: string): boolean {
  return one.toLowerCase() === other.toLowerCase();
}

export function isList(value: Value | undefined): value is readonly Value[] {
  return Array.isArray(value);
}

export function isValues(value: Value | undefined): value is Values {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function isError({ severity }: FileProblem): boolean {
  return severity === "error";
}

export function describeProblem({ file, line, column, message }: FilePosition & { message: string }): string {
  return `${file}:${line}:${column}: ${message}`;
}

/** An error whose message names the file, line and cause of each problem. */
export class WorkflowError extends TrunksError {
  readonly problems: FileProblem[];

  constructor(problems: FileProblem[], code: ErrorCode = "invalid") {
    super(code, problems.map(describeProblem).join("\n"));
    this.problems = problems;
  }
}

export function problemAt(at: FilePosition, message: string, severity: FileProblem["severity"] = "error"): FileProblem {
  return { ...at, severity, message };
}

export function errorAt(at: FilePosition, message: string, code?: ErrorCode): WorkflowError {
  return new WorkflowError([problemAt(at, message)], code);
}
