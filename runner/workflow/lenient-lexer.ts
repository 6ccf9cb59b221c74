import { Lexer } from "yaml";

/** The part of the library's lexer that it does not publish. A test shows if a new version changes it. */
interface LexerInternals {
  /** How far a line must be indented to continue the current value. */
  indentNext: number;
  parseQuotedScalar(): Generator<string, string>;
  parseFlowCollection(): Generator<string, string>;
}

/**
 * Lets the lines of a quoted string, or of `[…]` and `{…}`, start in any column. YAML forbids that, but GitHub allows
 * it and published actions rely on it.
 */
export function lenientLexer(): Lexer {
  const lexer = new Lexer();
  const internals = lexer as unknown as LexerInternals;
  for (const name of ["parseQuotedScalar", "parseFlowCollection"] as const) {
    const strict = internals[name].bind(internals);
    internals[name] = function* (): Generator<string, string> {
      const { indentNext } = internals;
      internals.indentNext = 0;
      const next = yield* strict();
      internals.indentNext = indentNext;
      return next;
    };
  }
  return lexer;
}
