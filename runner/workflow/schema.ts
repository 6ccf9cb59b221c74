import { getActionSchema } from "@actions/workflow-parser/actions/action-schema";
import type { ObjectReader } from "@actions/workflow-parser/templates/object-reader";
import { TemplateContext, TemplateValidationErrors } from "@actions/workflow-parser/templates/template-context";
import { readTemplate } from "@actions/workflow-parser/templates/template-reader";
import {
  BooleanToken,
  type LiteralToken,
  MappingToken,
  NullToken,
  NumberToken,
  SequenceToken,
  StringToken,
} from "@actions/workflow-parser/templates/tokens/index";
import type { TokenRange } from "@actions/workflow-parser/templates/tokens/token-range";
import { NoOperationTraceWriter } from "@actions/workflow-parser/templates/trace-writer";
import { correctedWorkflowSchema } from "./corrected-schema.ts";
import {
  type FilePosition,
  type FileProblem,
  problemAt,
  type ScalarTemplate,
  scalar,
  type Template,
} from "./template.ts";
import { withSpaceHint } from "./yaml.ts";

const MOST_PROBLEMS = 50;

const SCHEMAS = {
  workflow: { schema: correctedWorkflowSchema, root: "workflow-root" },
  on: { schema: correctedWorkflowSchema, root: "on-strict" },
  "job-if": { schema: correctedWorkflowSchema, root: "job-if" },
  "step-if": { schema: correctedWorkflowSchema, root: "step-if" },
  action: { schema: getActionSchema, root: "action-root" },
};

/**
 * Checks keys, types and every `${{ }}` against GitHub's own schema. Only its verdict is used: its tokens keep the
 * indentation of a block that holds an expression, which would break a script's here-documents.
 */
export function checkSchema(template: Template, kind: keyof typeof SCHEMAS): FileProblem[] {
  const { schema, root } = SCHEMAS[kind];
  const errors = new TemplateValidationErrors(MOST_PROBLEMS);
  const context = new TemplateContext(errors, schema(), new NoOperationTraceWriter());
  readTemplate(context, root, readerOf(template), undefined);
  return errors
    .getErrors()
    .map(({ range, rawMessage }) => problemAt({ ...template.at, ...range?.start }, reword(rawMessage)));
}

function reword(message: string): string {
  return message === "ErrorExceededMaxLength"
    ? "The expression is longer than the limit of 21000 characters."
    : withSpaceHint(message, message);
}

type Event = LiteralToken | SequenceToken | MappingToken | "sequence end" | "mapping end";

function readerOf(template: Template): ObjectReader {
  const events = [...eventsOf(template)].reverse();
  const take = <Wanted extends Event>(wanted: (event: Event) => boolean): Wanted | undefined => {
    const next = events.at(-1);
    return next && wanted(next) ? (events.pop() as Wanted) : undefined;
  };
  return {
    allowLiteral: () => take<LiteralToken>((event) => typeof event !== "string" && event.isLiteral),
    allowSequenceStart: () => take<SequenceToken>((event) => event instanceof SequenceToken),
    allowMappingStart: () => take<MappingToken>((event) => event instanceof MappingToken),
    allowSequenceEnd: () => take((event) => event === "sequence end") !== undefined,
    allowMappingEnd: () => take((event) => event === "mapping end") !== undefined,
    validateStart: () => {},
    validateEnd: () => {},
  };
}

function* eventsOf(template: Template): Generator<Event> {
  if (template.kind === "scalar") {
    yield tokenOf(template);
  } else if (template.kind === "list") {
    yield new SequenceToken(undefined, rangeOf(template.at), undefined);
    for (const item of template.items) yield* eventsOf(item);
    yield "sequence end";
  } else {
    yield new MappingToken(undefined, rangeOf(template.at), undefined);
    for (const { key, at, value } of template.entries) {
      yield tokenOf(scalar(key, at));
      yield* eventsOf(value);
    }
    yield "mapping end";
  }
}

function tokenOf({ value, at, blockIndent }: ScalarTemplate): LiteralToken {
  if (value === null) return new NullToken(undefined, rangeOf(at), undefined);
  if (typeof value === "number") return new NumberToken(undefined, rangeOf(at), value, undefined);
  if (typeof value === "boolean") return new BooleanToken(undefined, rangeOf(at), value, undefined);
  if (blockIndent === undefined) return new StringToken(undefined, rangeOf(at), value, undefined);
  // Given a range of several lines and the indented source, the reader finds each expression's own line and column.
  const source = value.replace(/^/gm, " ".repeat(blockIndent));
  return new StringToken(undefined, rangeOf(at, at.line + 1), value, undefined, source);
}

function rangeOf({ line, column }: FilePosition, lastLine: number = line): TokenRange {
  return { start: { line, column }, end: { line: lastLine, column } };
}
