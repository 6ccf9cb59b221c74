import { openPulls, type PullRecord, type PullsState, type PullUpdate, pullOfBranch } from "../ci/pull-state.ts";
import { TrunksError } from "../errors.ts";
import { BRANCHES } from "../git/ref-name.ts";
import type { TrunkRepo } from "../trunk/index.ts";
import { type BranchTips, type Comparison, compareBranches, MAX_TITLE_LENGTH } from "./compare.ts";
import { type Cause, changesForTips, newPull, updatePull } from "./updates.ts";

// What users do to pull requests. Each function returns the updates to append, or throws if that is not allowed.

/** GitHub's limit, so that the mirror can carry the text over. */
const MAX_BODY_LENGTH = 65_536;

/** A pull request by its number, or by the name of its head. */
export type PullSelector = { number: number } | { head: string };

interface TextEdit {
  title?: string;
  body?: string;
}

export interface NewPull extends TextEdit {
  head: string;
  base: string;
  draft?: boolean;
}

export function selectPull({ name }: TrunkRepo, state: PullsState, selector: PullSelector): PullRecord {
  const found =
    "number" in selector
      ? state.pulls.find(({ number }) => number === selector.number)
      : pullOfBranch(state, selector.head);
  if (found) return found;
  const message =
    "number" in selector
      ? `repo "${name}" has no pull request #${selector.number}. See them with: trunks pr list --state all`
      : `repo "${name}" has no pull request for the branch "${selector.head}". Open one with: trunks pr create`;
  throw new TrunksError("not_found", message);
}

/** If a push has opened the same pull request already, this gives it its text and its draft state. */
export async function createPull(
  trunk: TrunkRepo,
  state: PullsState,
  given: NewPull,
  cause: Cause,
): Promise<PullUpdate[]> {
  const { head, base, draft = false } = given;
  const text = textChanges(given);
  const existing = findOpen(state, given);
  if (existing && !existing.automatic) throw alreadyOpen(existing);
  if (!existing) {
    const { tips, comparison } = await requireNewWork(trunk, state, { head, base });
    const opened = newPull(trunk, state, tips, comparison, cause);
    return [updatePull(opened, { ...text, draft, automatic: false }, "opened", cause)];
  }
  const claimed: PullUpdate = { type: "update", pull: { ...existing, ...text, automatic: false } };
  const edits = editPull({ ...existing, automatic: false }, given, cause);
  return [claimed, ...edits, ...(draft ? setDraft(claimed.pull, true, cause) : [])];
}

export function editPull(pull: PullRecord, given: TextEdit, cause: Cause): PullUpdate[] {
  const changes = textChanges(given);
  const edited = { ...pull, ...changes };
  if (edited.title !== pull.title || edited.body !== pull.body) {
    // An edit to a closed or merged pull request starts no workflow.
    return [pull.state === "open" ? updatePull(pull, changes, "edited", cause) : { type: "update", pull: edited }];
  }
  return edited.titleFromCommits === pull.titleFromCommits ? [] : [{ type: "update", pull: edited }];
}

export function setDraft(pull: PullRecord, draft: boolean, cause: Cause): PullUpdate[] {
  requireOpen(pull);
  if (pull.draft === draft) return [];
  return [updatePull(pull, { draft }, draft ? "converted_to_draft" : "ready_for_review", cause)];
}

export function closePull(pull: PullRecord, cause: Cause): PullUpdate[] {
  requireOpen(pull);
  return [updatePull(pull, { state: "closed", dismissed: true }, "closed", cause)];
}

export async function reopenPull(
  trunk: TrunkRepo,
  state: PullsState,
  pull: PullRecord,
  cause: Cause,
): Promise<PullUpdate[]> {
  if (pull.state !== "closed") {
    throw new TrunksError("rejected", `pull request #${pull.number} is ${pull.state}, so it cannot be reopened.`);
  }
  const other = findOpen(state, pull);
  if (other) throw alreadyOpen(other);
  const { tips, comparison } = await requireNewWork(trunk, state, pull);
  const changes = changesForTips(pull, tips, comparison);
  return [updatePull(pull, { ...changes, state: "open", dismissed: false, closedAt: null }, "reopened", cause)];
}

export function findOpen(state: PullsState, { head, base }: Pick<NewPull, "head" | "base">): PullRecord | undefined {
  return openPulls(state).find((pull) => pull.head === head && pull.base === base);
}

/** Throws unless both branches exist and the head has work that the base lacks. */
async function requireNewWork(
  trunk: TrunkRepo,
  state: PullsState,
  { head, base }: Pick<NewPull, "head" | "base">,
): Promise<{ tips: BranchTips; comparison: Comparison }> {
  if (head === base) {
    const remedy = "Name another branch with --head or --base.";
    throw new TrunksError("invalid", `the head and the base are both ${head}. ${remedy}`);
  }
  const tips = { head, base, headSha: tipOf(trunk, head), baseSha: tipOf(trunk, base) };
  const comparison = await compareBranches(trunk, state, tips);
  if (comparison.status === "ahead") return { tips, comparison };
  const reason = {
    unrelated: `${head} shares no history with ${base}`,
    contained: `${head} has no commit that ${base} lacks`,
    "already-merged": `all the work on ${head} has been merged into ${base}`,
  }[comparison.status];
  throw new TrunksError("rejected", `${reason}, so there is nothing to propose.`);
}

function tipOf({ name, state }: TrunkRepo, branch: string): string {
  const tip = state.refs.get(BRANCHES + branch)?.id;
  if (tip) return tip;
  throw new TrunksError("not_found", `repo "${name}" has no branch "${branch}". Push it first.`);
}

function textChanges({ title, body }: TextEdit): Partial<PullRecord> {
  if (title !== undefined && (typeof title !== "string" || title.trim() === "" || /[\r\n]/.test(title.trim()))) {
    throw new TrunksError("invalid", "the title must be one line of text.");
  }
  if (body !== undefined && typeof body !== "string") throw new TrunksError("invalid", "the body must be text.");
  if ((title?.trim().length ?? 0) > MAX_TITLE_LENGTH || (body?.length ?? 0) > MAX_BODY_LENGTH) {
    const limits = `${MAX_TITLE_LENGTH} characters, and the body ${MAX_BODY_LENGTH}`;
    throw new TrunksError("limit_exceeded", `the title may have ${limits}.`);
  }
  return {
    ...(title !== undefined && { title: title.trim(), titleFromCommits: false }),
    ...(body !== undefined && { body }),
  };
}

function requireOpen({ number, state }: PullRecord): void {
  if (state !== "open") throw new TrunksError("rejected", `pull request #${number} is already ${state}.`);
}

function alreadyOpen({ number, head, base }: PullRecord): TrunksError {
  const message = `pull request #${number} from ${head} into ${base} is open already. Change it with: trunks pr edit ${number}`;
  return new TrunksError("already_exists", message, { data: { number } });
}
