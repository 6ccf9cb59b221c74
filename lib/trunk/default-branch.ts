import { hasCode } from "../errors.ts";
import { BRANCHES, shortName } from "../git/ref-name.ts";
import type { TrunkState } from "./state.ts";
import type { Configure, RefUpdate } from "./transaction.ts";
import type { TrunkRepo } from "./trunk.ts";

const CONVENTIONAL = [`${BRANCHES}main`, `${BRANCHES}master`];

/** Some teams use one of these as the default branch beside a `main` that holds releases. */
const ALTERNATIVES = ["trunk", "develop", "development", "dev"].map((name) => BRANCHES + name);

/** A provisional default branch that has stood for this many journal entries is no longer replaced. */
const SETTLED_AFTER_ENTRIES = 100;

export interface DefaultBranchHints {
  /** The default branch of the repository that is being copied. It is chosen if the first push includes it. */
  sourceDefault?: string;
  /** The ref to choose if the first push includes neither that one nor `main` or `master`. */
  preferredDefault?: string;
}

/**
 * Decides whether a push sets the default branch. A first push that holds only other branches than `main` and `master`
 * sets a provisional one, so that clones have something to check out. `provisional` is from `findProvisionalDefault`.
 */
export function chooseDefaultBranch(
  state: TrunkState,
  updates: readonly RefUpdate[],
  { sourceDefault, preferredDefault, provisional }: DefaultBranchHints & { provisional: string | null },
): Configure | undefined {
  if (state.defaultBranch !== null && state.defaultBranch !== provisional) return undefined;
  const created = createdBranches(updates);
  const firstOf = (refs: (string | undefined)[]): string | undefined =>
    refs.find((ref) => ref && created.includes(ref));
  const certain = firstOf([sourceDefault, ...CONVENTIONAL]);
  const alternative = ALTERNATIVES.find((ref) => ref === preferredDefault && state.defaultBranch === null);
  if (certain) return { type: "configure", defaultBranch: firstOf([sourceDefault, alternative]) ?? certain };
  const guess = state.defaultBranch === null ? firstOf([preferredDefault, ...created]) : undefined;
  return guess ? { type: "configure", defaultBranch: guess, provisional: true } : undefined;
}

/** The default branch, if it is provisional and these updates could replace it. Other pushes cost no request. */
export async function findProvisionalDefault(trunk: TrunkRepo, updates: readonly RefUpdate[]): Promise<string | null> {
  const { defaultBranch } = trunk.state;
  if (defaultBranch === null || CONVENTIONAL.includes(defaultBranch)) return null;
  if (!createdBranches(updates).some((ref) => CONVENTIONAL.includes(ref))) return null;
  const { number: last } = trunk.journal.head;
  try {
    for await (const { number, transactions } of trunk.journal.entriesBackwards()) {
      if (number <= last - SETTLED_AFTER_ENTRIES) break;
      const choice = transactions.filter((change) => change.type === "configure").findLast((set) => set.defaultBranch);
      if (choice) return choice.provisional ? defaultBranch : null;
    }
  } catch (error) {
    // An old entry that is lost must not stop a push. The default branch then stays as it is.
    if (!hasCode(error, "damaged")) throw error;
  }
  return null;
}

/** What to tell the user about a choice that may surprise them. `before` is the default branch until now. */
export function describeDefaultBranch(repo: string, before: string | null, chosen: Configure): string | undefined {
  const name = shortName(chosen.defaultBranch ?? "");
  if (before !== null) return `the default branch is now "${name}", in place of "${shortName(before)}".`;
  const remedy = `To choose one yourself: trunks repo update --name ${repo} --default-branch BRANCH`;
  if (!chosen.provisional) {
    return ALTERNATIVES.includes(BRANCHES + name) ? `"${name}" is the default branch. ${remedy}` : undefined;
  }
  return `"${name}" is the default branch for now, as it was pushed first. Pushing main or master replaces it. ${remedy}`;
}

function createdBranches(updates: readonly RefUpdate[]): string[] {
  return updates.filter((update) => !update.old && update.new && update.ref.startsWith(BRANCHES)).map(({ ref }) => ref);
}
