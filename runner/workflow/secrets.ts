import type { Expr } from "@actions/expressions";
import {
  Binary,
  ContextAccess,
  FunctionCall,
  Grouping,
  IndexAccess,
  Logical,
  Star,
  Unary,
} from "@actions/expressions/ast";
import { conditionSegments, evaluateStrings } from "./evaluate.ts";
import { evaluateExpression, parseExpression, toText } from "./expression.ts";
import type { CallFrame } from "./instance.ts";
import type { StepsJob, WorkflowFile } from "./model.ts";
import {
  type FilePosition,
  mapEntries,
  problemAt,
  sameName,
  type Template,
  textOf,
  type Values,
  WorkflowError,
  without,
} from "./template.ts";

/** The secrets that the jobs of one workflow file can name. */
export interface SecretScope {
  values: Record<string, string>;
  /** The secrets that are stored but that this runner cannot open, each with a sentence that says why. */
  unopened: Record<string, string>;
}

/** A place where an expression reads a secret. It has no `name` if it may read any of them. */
interface SecretUse {
  name?: string;
  at: FilePosition;
}

/** A called workflow has only what each call on the way passes on, and `GITHUB_TOKEN`. */
export function secretsOfFrame({ caller }: CallFrame, ofRun: SecretScope): SecretScope {
  if (!caller) return ofRun;
  const outer = secretsOfFrame(caller.frame, ofRun);
  const passed = caller.job.secrets;
  if (passed === "inherit") return outer;
  const unopened = onlyToken(outer.unopened);
  for (const { key, value } of mapEntries(passed)) {
    const [reason] = usesIn(value, caller.scope.contexts).flatMap((use) => reasonsFor(use, outer));
    if (reason) unopened[key] = reason;
    else delete unopened[key];
  }
  const contexts = { ...caller.scope.contexts, secrets: outer.values };
  const values = evaluateStrings(passed && without(passed, ...Object.keys(unopened)), { contexts });
  return { values: { ...onlyToken(outer.values), ...values }, unopened };
}

function onlyToken({ GITHUB_TOKEN }: Record<string, string>): Record<string, string> {
  return GITHUB_TOKEN === undefined ? {} : { GITHUB_TOKEN };
}

/**
 * Throws if the job names a secret that the runner cannot open. Its steps would get an empty value, and might pass.
 * `contexts` are those that are known before the first step.
 */
export function requireNamedSecrets(
  job: StepsJob,
  workflow: WorkflowFile,
  secrets: SecretScope,
  contexts: Values,
): void {
  if (Object.keys(secrets.unopened).length === 0) return;
  const ofSteps = job.steps.flatMap((step) => {
    const ofKind = step.kind === "run" ? [step.run, step.shell, step.workingDirectory] : [step.with];
    return [step.name, step.env, step.continueOnError, step.timeoutMinutes, ...ofKind];
  });
  const templates = [workflow.env, job.env, job.defaults, job.container, job.services, job.outputs, ...ofSteps];
  const uses = [
    ...templates.flatMap((template) => usesIn(template, contexts)),
    ...job.steps.flatMap((step) => (step.if ? usesInExpressions(step.if, contexts) : [])),
  ];
  const firstUses = new Map<string, SecretUse>();
  for (const use of uses) {
    for (const reason of reasonsFor(use, secrets)) if (!firstUses.has(reason)) firstUses.set(reason, use);
  }
  const problems = [...firstUses].map(([reason, { name, at }]) =>
    problemAt(at, name === undefined ? `This expression may read any secret. ${reason}` : reason),
  );
  if (problems.length > 0) throw new WorkflowError(problems);
}

function reasonsFor({ name }: SecretUse, { unopened }: SecretScope): string[] {
  return Object.entries(unopened).flatMap(([key, reason]) => (name === undefined || sameName(name, key) ? reason : []));
}

function usesIn(template: Template | undefined, contexts: Values): SecretUse[] {
  if (template?.kind === "list") return template.items.flatMap((item) => usesIn(item, contexts));
  if (template?.kind === "map") {
    return template.entries.flatMap(({ key, at, value }) => [
      ...usesIn({ kind: "scalar", at, value: key }, contexts),
      ...usesIn(value, contexts),
    ]);
  }
  return template && textOf(template)?.includes("${{") ? usesInExpressions(template, contexts) : [];
}

function usesInExpressions(template: Template, contexts: Values): SecretUse[] {
  return conditionSegments(template).flatMap((segment) =>
    typeof segment === "string"
      ? []
      : namesIn(parseExpression(segment.source).tree, contexts).map((name) => ({ name, at: segment.at })),
  );
}

/** The names of the secrets that an expression reads, with `undefined` for one whose name is not known yet. */
function namesIn(tree: Expr, contexts: Values): (string | undefined)[] {
  if (contextOf(tree) === "secrets") return [undefined];
  if (tree instanceof IndexAccess && contextOf(tree.expr) === "secrets") {
    return [indexOf(tree.index, contexts), ...namesIn(tree.index, contexts)];
  }
  if (tree instanceof IndexAccess && contextOf(tree.expr) === "github") {
    if (sameName(indexOf(tree.index, contexts) ?? "", "token")) return ["GITHUB_TOKEN"];
  }
  return partsOf(tree).flatMap((part) => namesIn(part, contexts));
}

/** Evaluates the index in `secrets[…]` or `github[…]`, unless it depends on what the steps do. */
function indexOf(tree: Expr, contexts: Values): string | undefined {
  const isKnown = (part: Expr): boolean => {
    const context = contextOf(part);
    return !(part instanceof Star) && (context === undefined || context in contexts) && partsOf(part).every(isKnown);
  };
  try {
    return isKnown(tree) ? toText(evaluateExpression({ tree, checksStatus: false }, { contexts })) : undefined;
  } catch {
    return undefined;
  }
}

function contextOf(tree: Expr): string | undefined {
  if (tree instanceof Grouping) return contextOf(tree.group);
  return tree instanceof ContextAccess ? tree.name.lexeme.toLowerCase() : undefined;
}

function partsOf(tree: Expr): Expr[] {
  if (tree instanceof IndexAccess) return [tree.expr, tree.index];
  if (tree instanceof FunctionCall || tree instanceof Logical) return tree.args;
  if (tree instanceof Binary) return [tree.left, tree.right];
  if (tree instanceof Grouping) return [tree.group];
  return tree instanceof Unary ? [tree.expr] : [];
}
