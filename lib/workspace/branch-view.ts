import { BRANCHES } from "../git/ref-name.ts";
import type { TrunkState } from "../trunk/index.ts";
import type { Branch } from "./shapes.ts";

export function branchView({ defaultBranch, protectedRefs }: TrunkState, name: string, sha: string): Branch {
  const ref = BRANCHES + name;
  return { object: "branch", name, sha, default: ref === defaultBranch, protected: protectedRefs.includes(ref) };
}
