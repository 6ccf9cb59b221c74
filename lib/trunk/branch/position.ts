import { shortName } from "../../git/ref-name.ts";
import { branchRef } from "../names.ts";
import type { TrunkRepo } from "../trunk.ts";

export interface BranchPosition {
  branch: string;
  /** The commit of the trunk that the local commits build on. */
  base: string | null;
  head: string | null;
  /** A commit whose push may have succeeded although no reply arrived. */
  sent: string | null;
  /** Other commits of the trunk that local changes take files from, such as a save that was restored. */
  origins: string[];
  /** The journal's last entry when `base` was chosen. */
  seen?: { number: number; hash: string | null };
  /** Files that conflicted when a mount's base was purged. Nothing is pushed until the user chooses a side. */
  unresolved?: string[];
}

/** A branch's position in a freshly read trunk. A new branch starts at `from`, or else at the default branch. */
export function positionOf(trunk: TrunkRepo, branch?: string, from?: string): BranchPosition {
  const { refs, defaultBranch } = trunk.state;
  const name = branch ?? shortName(defaultBranch ?? "main");
  const base = refs.get(branchRef(name))?.id ?? from ?? refs.get(defaultBranch ?? "")?.id ?? null;
  return { branch: name, base, head: base, sent: null, origins: [], seen: lastEntryOf(trunk) };
}

export function lastEntryOf({ journal: { head } }: TrunkRepo): BranchPosition["seen"] {
  return { number: head.number, hash: head.hash };
}
