import { shortName } from "../../git/ref-name.ts";
import { branchRef } from "../names.ts";
import type { Trunk } from "../trunk.ts";

export interface Position {
  branch: string;
  /** The commit of the trunk that the local commits build on. */
  base: string | null;
  head: string | null;
  /** A commit whose push may have landed without our hearing of it. */
  sent: string | null;
  /** Other commits of the trunk that local changes take files from, such as a save that was restored. */
  origins: string[];
  /** The journal's last entry when `base` was chosen. */
  seen?: { number: number; hash: string | null };
  /** Files that conflicted when a mount had to leave its base. Nothing is pushed until the user chooses a side. */
  unresolved?: string[];
}

/** Where a branch stands in a trunk that has just been read. One that is not there starts `from` a commit or the default. */
export function positionOf(trunk: Trunk, branch?: string, from?: string): Position {
  const { refs, defaultBranch } = trunk.state;
  const name = branch ?? shortName(defaultBranch ?? "main");
  const base = refs.get(branchRef(name))?.id ?? from ?? refs.get(defaultBranch ?? "")?.id ?? null;
  return { branch: name, base, head: base, sent: null, origins: [], seen: lastEntryOf(trunk) };
}

export function lastEntryOf({ journal: { head } }: Trunk): Position["seen"] {
  return { number: head.number, hash: head.hash };
}
