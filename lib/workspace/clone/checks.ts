import { readChecks } from "../../ci/checks.ts";
import { Ci } from "../../ci/ci.ts";
import type { Checks } from "../../ci/shapes.ts";
import type { Status } from "../shapes.ts";
import { type Clone, usingTrunkOf } from "./clone.ts";

/** The CI status of the commit that is checked out, or `undefined` if the storage cannot be read. */
export async function checksOfHead(
  clone: Clone,
  { sha, ahead, storage }: Pick<Status, "sha" | "ahead" | "storage">,
): Promise<Checks | undefined> {
  if (!sha || storage.state !== "ok") return undefined;
  return usingTrunkOf(clone, async (trunk): Promise<Checks | undefined> => {
    const ci = new Ci(trunk);
    // A commit that is ahead of its branch may be on another one. If the storage lacks it, skip the search for runs.
    if (ahead === 0 || (await trunk.reader().has([sha])).size > 0) return (await readChecks(ci, [sha]))[0];
    const usesCi = (await ci.refresh()).nextRun > 1;
    return usesCi ? { state: "none", message: "no run: the commit has not been pushed", runs: [] } : undefined;
  }).catch(() => undefined);
}
