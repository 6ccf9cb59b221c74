import { type ErrorCode, TrunksError } from "../errors.ts";
import { BRANCHES, isRefName, shortName } from "../git/ref-name.ts";
import type { TrunkState } from "./state.ts";
import type { RefUpdate } from "./transaction.ts";
import { TRIGGERS } from "./triggers.ts";

export interface UpdateRequest extends RefUpdate {
  /** Allows a `forced` update. */
  force?: boolean;
  /** A reason, found by the caller, why this cannot land. */
  refusal?: Refusal;
}

export interface Refusal {
  reason: "moved" | "non-fast-forward" | "needs-force" | "protected" | "default-branch" | "name" | "objects" | "atomic";
  message: string;
}

/** Why each update cannot land on this state, by ref. With `atomic`, one refusal refuses all. */
export function refusalsOf(
  state: TrunkState,
  updates: readonly UpdateRequest[],
  atomic: boolean,
): Map<string, Refusal> {
  const refusals = new Map<string, Refusal>();
  const refuse = (ref: string, refusal: Refusal | undefined): void => {
    if (refusal && !refusals.has(ref)) refusals.set(ref, refusal);
  };
  for (const update of updates) refuse(update.ref, refusalOf(state, update));
  const accepted = updates.filter(({ ref }) => !refusals.has(ref));
  for (const [ref, other] of clashes(state, accepted)) {
    refuse(ref, { reason: "name", message: `'${other}' exists; cannot create '${ref}'` });
  }
  if (atomic && refusals.size > 0) {
    for (const { ref } of updates) refuse(ref, { reason: "atomic", message: "atomic transaction failed" });
  }
  return refusals;
}

function refusalOf(state: TrunkState, update: UpdateRequest): Refusal | undefined {
  const { ref } = update;
  if (!isRefName(ref)) return { reason: "name", message: "not a legal ref name" };
  if (`${ref}/`.startsWith(TRIGGERS)) return { reason: "name", message: "trigger refs are made by pushes, not pushed" };
  if ((state.refs.get(ref)?.id ?? null) !== update.old) return { reason: "moved", message: "it has moved meanwhile" };
  if (update.refusal) return update.refusal;
  if (update.forced && !update.force) return { reason: "non-fast-forward", message: "not a fast-forward" };
  if (update.old === null) return undefined;
  if (update.new === null && ref === state.defaultBranch) {
    const message = "the default branch cannot be deleted; change it first with trunks repo update --default-branch";
    return { reason: "default-branch", message };
  }
  if (state.protectedRefs.includes(ref) && (update.forced || update.new === null)) {
    return { reason: "protected", message: `protected branch: ${update.forced ? "force push" : "deletion"} refused` };
  }
  return undefined;
}

/** New refs that would be a file where another ref needs a folder, or the reverse, each with that other ref. */
function clashes(state: TrunkState, updates: readonly RefUpdate[]): [string, string][] {
  const created = updates.filter((update) => update.old === null && update.new !== null);
  if (created.length === 0) return [];
  const deleted = new Set(updates.filter((update) => update.new === null).map(({ ref }) => ref));
  const files = new Set<string>();
  const folders = new Map<string, string>();
  const add = (ref: string): void => {
    files.add(ref);
    for (const folder of foldersOf(ref)) folders.set(folder, ref);
  };
  for (const ref of state.refs.keys()) if (!deleted.has(ref)) add(ref);

  const found: [string, string][] = [];
  for (const { ref } of created) {
    const other = folders.get(ref) ?? foldersOf(ref).find((folder) => files.has(folder));
    if (other) found.push([ref, other]);
    else add(ref);
  }
  return found;
}

function foldersOf(ref: string): string[] {
  const folders: string[] = [];
  for (let end = ref.indexOf("/", "refs/".length); end > 0; end = ref.indexOf("/", end + 1)) {
    folders.push(ref.slice(0, end));
  }
  return folders;
}

const CODES: Record<Refusal["reason"], ErrorCode> = {
  moved: "conflict",
  "non-fast-forward": "conflict",
  "needs-force": "conflict",
  protected: "rejected",
  "default-branch": "rejected",
  name: "invalid",
  objects: "rejected",
  atomic: "rejected",
};

/** Throws the refusal that caused the others, if there is any. */
export function throwIfRefused(refusals: ReadonlyMap<string, Refusal>): void {
  for (const [ref, { reason, message }] of refusals) {
    if (reason === "atomic") continue;
    const what = ref.startsWith(BRANCHES) ? `branch ${shortName(ref)}` : ref;
    throw new TrunksError(CODES[reason], `cannot change ${what}: ${message}.`, { data: { ref, reason } });
  }
}
