import { data, Evaluator, type Expr, Lexer, Parser, wellKnownFunctions } from "@actions/expressions";
import type { FunctionDefinition } from "@actions/expressions/funcs/info";
import { TokenType } from "@actions/expressions/lexer";
import { LIMITS } from "./limits.ts";
import { isList, isValues, sameName, type Value, type Values } from "./template.ts";

/** What an expression can see. */
export interface EvalScope {
  /** By name in lower case. They are read at each evaluation, so they may change in between. A missing one is null. */
  contexts: Values;
  /** What `success()`, `failure()` and `cancelled()` give. Default: success. */
  status?: StatusFlags;
  hashFiles?: (patterns: string[]) => string;
}

export interface StatusFlags {
  success: boolean;
  failure: boolean;
  cancelled: boolean;
}

export interface Expression {
  tree: Expr;
  /** It calls a status function, so as a condition it has no implied `success() &&`. */
  checksStatus: boolean;
}

const CONTEXTS = "github env vars job jobs steps runner secrets strategy matrix needs inputs".split(" ");
const STATUS_FUNCTIONS = ["success", "failure", "cancelled", "always"] as const;
const FUNCTIONS = [
  ...STATUS_FUNCTIONS.map((name) => ({ name, minArgs: 0, maxArgs: 255 })),
  { name: "hashFiles", minArgs: 1, maxArgs: 255 },
];

/** Nested calls of these grow a text exponentially, so a call is refused before its result can fill the memory. */
const BOUNDED_FUNCTIONS = Object.entries(wellKnownFunctions)
  .filter(([name]) => ["format", "join", "tojson"].includes(name))
  .map(([name, definition]): [string, FunctionDefinition] => {
    const call = (...args: data.ExpressionData[]): data.ExpressionData => {
      const result = repeatedLength(name, args) <= LIMITS.text ? definition.call(...args) : undefined;
      if (result && result.coerceString().length <= LIMITS.text) return result;
      throw new Error(`${definition.name}() gives more than the limit of ${LIMITS.text} characters`);
    };
    return [name, { ...definition, call }];
  });

/** How much text a call makes by repeating its later arguments. */
function repeatedLength(name: string, [first, ...others]: data.ExpressionData[]): number {
  const lengths = others.map((other) => other.coerceString().length);
  if (name === "join") return first instanceof data.Array ? first.values().length * (lengths[0] ?? 0) : 0;
  const holes = [...(first?.coerceString() ?? "").matchAll(/\{(\d+)\}/g)];
  return holes.reduce((sum, [, index]) => sum + (lengths[Number(index)] ?? 0), 0);
}

/** Parses what stands between `${{` and `}}`. The schema, not this, checks which contexts a key may use. */
export function parseExpression(source: string): Expression {
  const { tokens } = new Lexer(source).lex();
  const tree: Expr | undefined = new Parser(tokens, CONTEXTS, FUNCTIONS).parse();
  if (!tree) throw new Error("An expression was expected");
  const checksStatus = tokens.some(
    ({ lexeme }, index) =>
      tokens[index + 1]?.type === TokenType.LEFT_PAREN &&
      STATUS_FUNCTIONS.some((name) => name === lexeme.toLowerCase()),
  );
  return { tree, checksStatus };
}

export function evaluateExpression({ tree }: Expression, scope: EvalScope): Value {
  const defaults = Object.fromEntries(CONTEXTS.map((name) => [name, null]));
  const contexts = new LazyDictionary({ ...defaults, ...scope.contexts });
  return fromData(new Evaluator(tree, contexts, functionsOf(scope)).evaluate());
}

/** GitHub's conversion to a string. */
export function toText(value: Value | undefined): string {
  return typeof value === "string" ? value : toData(value ?? null).coerceString();
}

function functionsOf({ status, hashFiles, contexts }: EvalScope): Map<string, FunctionDefinition> {
  const truths = { success: true, failure: false, cancelled: false, ...status, always: true };
  const functions = new Map(BOUNDED_FUNCTIONS);
  const define = (name: string, compute: (texts: string[]) => Value): void => {
    const call: FunctionDefinition["call"] = (...args) => toData(compute(args.map((arg) => arg.coerceString())));
    functions.set(name, { name, minArgs: 0, maxArgs: 255, call });
  };
  for (const name of STATUS_FUNCTIONS) define(name, () => truths[name]);
  // In a job's `if`, these two may name the jobs that they ask about. The schema allows that nowhere else.
  const resultOf = (id: string): Value | undefined => {
    const needs = isValues(contexts.needs) ? Object.entries(contexts.needs) : [];
    const need = needs.find(([other]) => sameName(other, id))?.[1];
    return isValues(need) ? need.result : undefined;
  };
  define("success", (ids) =>
    ids.length === 0 ? truths.success : !truths.cancelled && ids.every((id) => resultOf(id) === "success"),
  );
  define("failure", (ids) => (ids.length === 0 ? truths.failure : ids.some((id) => resultOf(id) === "failure")));
  define("hashfiles", (patterns) => {
    if (!hashFiles) throw new Error("hashFiles() works only in a step");
    return hashFiles(patterns);
  });
  return functions;
}

/** Converts only what an expression reads. A name matches exactly if it can, and else in any case. */
class LazyDictionary extends data.Dictionary {
  private readonly converted = new Map<string, data.ExpressionData>();

  constructor(private readonly source: Values) {
    super();
  }

  override get(name: string): data.ExpressionData | undefined {
    const key = Object.hasOwn(this.source, name)
      ? name
      : Object.keys(this.source).find((other) => other.toLowerCase() === name.toLowerCase());
    return key === undefined ? undefined : this.convert(key);
  }

  override pairs(): { key: string; value: data.ExpressionData }[] {
    const present = Object.keys(this.source).filter((key) => this.source[key] !== undefined);
    return present.map((key) => ({ key, value: this.convert(key) }));
  }

  override values(): data.ExpressionData[] {
    return this.pairs().map(({ value }) => value);
  }

  /** Objects are equal only to themselves, so each is converted once. */
  private convert(key: string): data.ExpressionData {
    const value = this.converted.get(key) ?? toData(this.source[key] ?? null);
    this.converted.set(key, value);
    return value;
  }
}

function toData(value: Value): data.ExpressionData {
  if (isValues(value)) return new LazyDictionary(value);
  if (isList(value)) {
    const array = new data.Array();
    for (const item of value) array.add(toData(item));
    return array;
  }
  if (typeof value === "string") return new data.StringData(value);
  if (typeof value === "number") return new data.NumberData(value);
  return value === null ? new data.Null() : new data.BooleanData(value);
}

function fromData(value: data.ExpressionData, depth: number = 0): Value {
  if (depth > LIMITS.nesting) throw new Error(`it is nested deeper than the limit of ${LIMITS.nesting} levels`);
  if (value instanceof data.Array) return value.values().map((item) => fromData(item, depth + 1));
  if (value instanceof data.Dictionary) {
    return Object.fromEntries(value.pairs().map((pair) => [pair.key, fromData(pair.value, depth + 1)]));
  }
  return value instanceof data.Null ? null : value.value;
}
