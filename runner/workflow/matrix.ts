import { evaluate, expectBoolean, expectNumber, isNothing, unexpected } from "./evaluate.ts";
import { type EvalScope, toText } from "./expression.ts";
import { LIMITS } from "./limits.ts";
import {
  errorAt,
  type FilePosition,
  field,
  isList,
  isValues,
  sameName,
  type Template,
  type Value,
  type Values,
} from "./template.ts";

export interface Strategy {
  failFast: boolean;
  maxParallel?: number;
  /** Absent without a matrix. */
  combinations?: Combination[];
}

export interface Combination {
  values: Values;
  /** The values that tell it from the others, for the job's name: `20, linux`. */
  label: string;
}

export function evaluateStrategy(template: Template | undefined, scope: EvalScope): Strategy {
  if (!template) return { failFast: true };
  const at = (key: string): FilePosition => (field(template, key) ?? template).at;
  const strategy = evaluate(template, scope);
  if (!isValues(strategy)) throw unexpected("a map", strategy, template.at);
  const maxParallel = expectNumber(strategy["max-parallel"], at("max-parallel")) ?? 0;
  return {
    failFast: expectBoolean(strategy["fail-fast"], at("fail-fast")) ?? true,
    // As on GitHub, 0 means no limit.
    maxParallel: maxParallel >= 1 ? Math.floor(maxParallel) : undefined,
    combinations: strategy.matrix === undefined ? undefined : expandMatrix(strategy.matrix, at("matrix")),
  };
}

/** Returns nothing if `exclude` leaves no combination. GitHub then runs the job once, as if it had no matrix. */
function expandMatrix(matrix: Value, at: FilePosition): Combination[] | undefined {
  if (!isValues(matrix)) throw unexpected("a map for the matrix", matrix, at, " For JSON text, use fromJSON().");
  const { include, exclude, ...dimensions } = matrix;
  const [includes, excludes] = [readRules(include, "include", at), readRules(exclude, "exclude", at)];
  const stray = excludes.flatMap(Object.keys).find((key) => lookUp(dimensions, key) === undefined);
  if (stray !== undefined) throw errorAt(at, `exclude names "${stray}", which is not a key of the matrix.`);

  const kept = product(dimensions, at).filter((values) => !excludes.some((rule) => covers(values, rule)));
  checkCount(kept.length, at);
  const originals = kept.map(combinationOf);
  const added: Combination[] = [];
  for (const rule of includes) {
    const entries = Object.entries(rule);
    const required = Object.fromEntries(entries.filter(([key]) => lookUp(dimensions, key) !== undefined));
    const extra = Object.fromEntries(entries.filter(([key]) => lookUp(dimensions, key) === undefined));
    const extended = originals.filter(({ values }) => covers(values, required));
    for (const combination of extended) combination.values = { ...combination.values, ...extra };
    if (extended.length === 0) added.push(combinationOf(rule));
    checkCount(originals.length + added.length, at);
  }
  if (originals.length + added.length > 0) return [...originals, ...added];
  if (Object.keys(dimensions).length === 0) throw errorAt(at, "The matrix makes no jobs.");
  return undefined;
}

function readRules(rules: Value | undefined, key: string, at: FilePosition): Values[] {
  if (isNothing(rules)) return [];
  if (!isList(rules) || !rules.every(isValues)) throw errorAt(at, `The matrix's ${key} must be a list of maps.`);
  if (rules.length > LIMITS.matrixRules) {
    throw errorAt(at, `The matrix's ${key} is longer than the limit of ${LIMITS.matrixRules}.`, "limit_exceeded");
  }
  return [...rules];
}

/** The first key changes slowest. */
function product(dimensions: Values, at: FilePosition): Values[] {
  let combinations: Values[] | undefined;
  for (const [key, options] of Object.entries(dimensions)) {
    if (!isList(options)) throw unexpected(`a list for the matrix's "${key}"`, options, at);
    if (options.length === 0) throw errorAt(at, `The matrix's "${key}" has no values.`);
    const count = (combinations?.length ?? 1) * options.length;
    if (count > LIMITS.matrixCombinations) checkCount(count, at);
    combinations = (combinations ?? [{}]).flatMap((values) => options.map((option) => ({ ...values, [key]: option })));
  }
  return combinations ?? [];
}

function checkCount(count: number, at: FilePosition): void {
  if (count > LIMITS.matrixJobs) {
    throw errorAt(at, `The matrix makes more jobs than the limit of ${LIMITS.matrixJobs}.`, "limit_exceeded");
  }
}

/** Whether a value has all that a rule names. Scalars are equal as they are in an expression. */
function covers(value: Value | undefined, rule: Value | undefined): boolean {
  if (isValues(rule)) {
    return isValues(value) && Object.entries(rule).every(([key, wanted]) => covers(lookUp(value, key), wanted));
  }
  if (isList(rule)) return isList(value) && rule.every((wanted, index) => covers(value[index], wanted));
  if (isList(value) || isValues(value)) return false;
  if (typeof value === "string" && typeof rule === "string") return sameName(value, rule);
  return Number(value ?? 0) === Number(rule ?? 0);
}

function lookUp(values: Values, name: string): Value | undefined {
  return Object.entries(values).find(([key]) => sameName(key, name))?.[1];
}

function combinationOf(values: Values): Combination {
  return { values, label: scalarsIn(values).filter(Boolean).join(", ") };
}

function scalarsIn(value: Value | undefined): string[] {
  return isList(value) || isValues(value) ? Object.values(value).flatMap(scalarsIn) : [toText(value)];
}
