import { stripVTControlCharacters } from "node:util";
import { createContext, Script } from "node:vm";
import * as v from "valibot";
import type { Annotation } from "../../lib/ci/results.ts";
import { messageOf, TrunksError } from "../../lib/errors.ts";
import { decodeText } from "../../lib/text.ts";

const FIELDS = ["file", "fromPath", "line", "column", "severity", "message"] as const;
type Fields = Partial<Record<(typeof FIELDS)[number], string>>;

const Pattern = v.object({
  regexp: v.pipe(
    v.string(),
    v.transform((source) => new RegExp(source)),
  ),
  loop: v.optional(v.boolean()),
  ...v.entriesFromList(FIELDS, v.optional(v.number())),
});
const Matcher = v.object({
  owner: v.string(),
  severity: v.optional(v.string()),
  fromPath: v.optional(v.string()),
  pattern: v.pipe(v.array(Pattern), v.nonEmpty()),
});
const MatcherFile = v.object({ problemMatcher: v.array(Matcher) });
export type Matcher = v.InferOutput<typeof Matcher>;

export interface MatchedProblem extends Omit<Fields, "severity" | "message"> {
  level: Annotation["level"];
  message: string;
}

const MAX_MATCHED_LINE = 4096;
const TIME_LIMIT = 2_000;

export function parseMatchers(bytes: Uint8Array, name: string): Matcher[] {
  try {
    return v.parse(MatcherFile, JSON.parse(decodeText(bytes, name))).problemMatcher;
  } catch (error) {
    const reason = error instanceof SyntaxError && /JSON/.test(error.message) ? "not JSON." : messageOf(error);
    throw new TrunksError("invalid", `${name} is not a problem matcher that can be used: ${reason}`);
  }
}

/** Finds the errors and warnings of compilers and linters in a job's output, by patterns that its steps register. */
export class ProblemMatchers {
  /** Keyed by owner. If the previous line matched pattern n, `progress[n]` has the fields of patterns 0 to n. */
  readonly #active = new Map<string, { matcher: Matcher; progress: (Fields | undefined)[] }>();
  #guard: { script: Script; context: { work?: () => void } } | undefined;

  get isEmpty(): boolean {
    return this.#active.size === 0;
  }

  add(matcher: Matcher): void {
    this.#active.set(matcher.owner.toLowerCase(), { matcher, progress: [] });
  }

  remove(owner: string): void {
    this.#active.delete(owner.toLowerCase());
  }

  /** Returns the problem that each line completes. If a pattern runs too long, removes all matchers and throws. */
  scan(lines: string[]): (MatchedProblem | undefined)[] {
    let problems: (MatchedProblem | undefined)[] = [];
    this.#guard ??= { script: new Script("work()"), context: createContext({}) };
    this.#guard.context.work = () => {
      problems = lines.map((line) => this.#scanLine(line));
    };
    try {
      this.#guard.script.runInContext(this.#guard.context, { timeout: TIME_LIMIT });
    } catch {
      const owners = [...this.#active.keys()].join(", ");
      this.#active.clear();
      throw new TrunksError("timed_out", `The problem matchers took too long, and were removed: ${owners}.`);
    }
    return problems;
  }

  #scanLine(line: string): MatchedProblem | undefined {
    if (line.length > MAX_MATCHED_LINE) return undefined;
    const text = line.includes("\u001b") ? stripVTControlCharacters(line) : line;
    let found: MatchedProblem | undefined;
    for (const { matcher, progress } of this.#active.values()) {
      const fields = advance(matcher, progress, text);
      const level = (fields?.severity || matcher.severity || "error").toLowerCase();
      if (!fields?.message?.trim() || (level !== "error" && level !== "warning" && level !== "notice")) continue;
      found ??= { fromPath: matcher.fromPath, ...fields, level, message: fields.message };
    }
    return found;
  }
}

/** Feeds one line to a matcher. Returns the fields of all its patterns once the last one has matched. */
function advance({ pattern: patterns }: Matcher, progress: (Fields | undefined)[], text: string): Fields | undefined {
  for (const [index, pattern] of [...patterns.entries()].reverse()) {
    const before = index === 0 ? {} : progress[index - 1];
    const match = before && pattern.regexp.exec(text);
    progress[index] = undefined;
    if (!match) continue;
    const fields = { ...before };
    for (const name of FIELDS) {
      const value = match[pattern[name] ?? -1];
      if (value !== undefined) fields[name] = value;
    }
    if (index < patterns.length - 1) {
      progress[index] = fields;
      continue;
    }
    progress.fill(undefined);
    if (pattern.loop && index > 0) progress[index - 1] = before;
    return fields;
  }
  return undefined;
}
