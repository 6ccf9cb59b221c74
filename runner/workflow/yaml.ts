import {
  type Alias,
  Composer,
  type CST,
  type Document,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  type Node,
  Parser,
  visit,
} from "yaml";
import { hasCode, messageOf } from "../../lib/errors.ts";
import { decodeText, formatBytes } from "../../lib/text.ts";
import { lenientLexer } from "./lenient-lexer.ts";
import { LIMITS } from "./limits.ts";
import {
  errorAt,
  type FilePosition,
  type MapEntry,
  problemAt,
  type Scalar,
  scalar,
  type Template,
  WorkflowError,
} from "./template.ts";

type Locate = (offset: number) => FilePosition;

/** Reads a workflow or action file, in any encoding, with its aliases expanded. Throws a `WorkflowError`. */
export function readYaml(file: string, bytes: Uint8Array): Template {
  const text = decode(file, bytes);
  try {
    return parse(file, text, new Lexer());
  } catch (error) {
    try {
      if (hasCode(error, "invalid")) return parse(file, text, lenientLexer());
    } catch {
      // Report the strict parser's error, which points closer to a quote or bracket that was left open.
    }
    throw error;
  }
}

function parse(file: string, text: string, lexer: Lexer): Template {
  const lines = new LineCounter();
  const locate: Locate = (offset) => {
    const { line, col } = lines.linePos(offset);
    return { file, line, column: col };
  };
  // Repeated keys are left for the schema check to report, because the library's own check takes quadratic time.
  const composer = new Composer({ uniqueKeys: false, schema: "core", resolveKnownTags: false, merge: false });
  const [document, second] = composer.compose(tokenize(lexer.lex(text), lines, locate), true, text.length);
  if (second) throw errorAt(locate(second.range[0]), "The file holds more than one YAML document.");
  if (document?.errors.length) {
    const problems = document.errors.slice(0, 10).map(({ pos: [offset], message }) => {
      const at = locate(offset);
      const line = text.slice(lines.lineStarts[at.line - 1], lines.lineStarts[at.line]);
      return problemAt(at, withSpaceHint(message, line));
    });
    throw new WorkflowError(problems);
  }
  if (!document?.contents) return scalar(null, locate(0));
  return expand(document, text, locate);
}

/** Text copied from a web page has no-break spaces, which look right and are not. */
export function withSpaceHint(message: string, text: string): string {
  if (!text.includes("\u00a0")) return message;
  return `${message}. There is a no-break space (U+00A0) here: write an ordinary one.`;
}

function decode(file: string, bytes: Uint8Array): string {
  const start = { file, line: 1, column: 1 };
  if (bytes.length > LIMITS.fileSize) {
    throw errorAt(start, `The file is larger than the limit of ${formatBytes(LIMITS.fileSize)}.`, "limit_exceeded");
  }
  try {
    return decodeText(bytes, "The file");
  } catch (error) {
    throw errorAt(start, messageOf(error));
  }
}

/** Stops at the nesting limit, before the library's recursion can exhaust the stack. */
function* tokenize(lexemes: Iterable<string>, lines: LineCounter, locate: Locate): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  lines.addNewLine(0);
  for (const lexeme of lexemes) {
    yield* parser.next(lexeme);
    if (parser.stack.length > LIMITS.nesting + 2) throw tooDeep(locate(parser.offset));
  }
  yield* parser.end();
}

function tooDeep(at: FilePosition): WorkflowError {
  return errorAt(at, `Lists and maps are nested deeper than the limit of ${LIMITS.nesting} levels.`, "limit_exceeded");
}

/** Each alias with the last anchor of its name before it. */
function resolveAliases(document: Document): Map<Alias, Node | undefined> {
  const anchors = new Map<string, Node>();
  const targets = new Map<Alias, Node | undefined>();
  visit(document, {
    Node: (_, node) => {
      if (isAlias(node)) targets.set(node, anchors.get(node.source));
      else if (node.anchor) anchors.set(node.anchor, node);
    },
  });
  return targets;
}

function expand(document: Document, text: string, locate: Locate): Template {
  const targets = resolveAliases(document);
  const used = { nodes: 0, text: 0 };

  function convert(node: unknown, parent: FilePosition, depth: number): Template {
    const offset = (node as Node | null)?.range?.[0];
    const at = offset === undefined ? parent : locate(offset);
    if (depth > LIMITS.nesting) throw tooDeep(at);
    if (++used.nodes > LIMITS.nodes || used.text > LIMITS.text) {
      const limit = `${LIMITS.nodes} values or ${formatBytes(LIMITS.text)} of text`;
      throw errorAt(at, `With its aliases expanded, the file passes the limit of ${limit}.`, "limit_exceeded");
    }
    if (isAlias(node)) {
      const target = targets.get(node);
      if (!target) throw errorAt(at, `The alias *${node.source} has no anchor before it.`);
      return convert(target, at, depth);
    }
    if (isSeq(node)) return { kind: "list", at, items: node.items.map((item) => convert(item, at, depth + 1)) };
    if (isMap(node)) {
      return { kind: "map", at, entries: node.items.map(({ key, value }) => convertEntry(key, value, at, depth + 1)) };
    }
    if (!isScalar(node)) return scalar(null, at);
    const value = node.value as Scalar;
    used.text += String(value).length;
    if (node.type !== "BLOCK_LITERAL") return scalar(value, at);
    return { ...scalar(value, at), blockIndent: /\n( *)[^ \n]/.exec(text.slice(offset, node.range?.[1]))?.[1]?.length };
  }

  function convertEntry(keyNode: unknown, valueNode: unknown, parent: FilePosition, depth: number): MapEntry {
    const key = convert(keyNode, parent, depth);
    if (key.kind !== "scalar") throw errorAt(key.at, "A key must be text. To use {{ }} as text, put it in quotes.");
    if (key.value === "<<") throw errorAt(key.at, "Merge keys (<<) are not supported, here or on GitHub.");
    return { key: String(key.value ?? ""), at: key.at, value: convert(valueNode, key.at, depth) };
  }

  return convert(document.contents, locate(0), 0);
}
