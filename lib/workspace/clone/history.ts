import { BRANCHES } from "../../git/ref-name.ts";
import { missingBranch } from "../../trunk/index.ts";
import { branchView } from "../branch-view.ts";
import type { MountHistory } from "../history.ts";
import type { Branch } from "../shapes.ts";
import { checkOutBranch } from "./checkout.ts";
import { type Clone, resolveLocal, usingTrunkOf } from "./clone.ts";
import { checkpoint, log } from "./commits.ts";
import { fetchAll } from "./fetch.ts";
import type { Notify } from "./init.ts";
import { pullBranch } from "./pull.ts";
import { restore } from "./restore.ts";
import { cloneStatus } from "./status.ts";
import { fetchBranch, pushBranch } from "./transfer.ts";

export function cloneHistory(clone: Clone, notify: Notify): MountHistory {
  return {
    status: () => cloneStatus(clone),
    checkpoint: (message, author) => checkpoint(clone, message, author),
    log: (page) => log(clone, page),
    push: (options = {}) => pushBranch(clone, options, notify),
    pull: (options = {}) => pullBranch(clone, options, notify),
    fetch: () => fetchBranch(clone, notify),
    switch: (branch) => switchBranch(clone, branch, notify),
    restore: (saved) => restore(clone, saved),
  };
}

function switchBranch(clone: Clone, branch: string, notify: Notify): Promise<Branch> {
  return usingTrunkOf(clone, async (trunk) => {
    const sha = (await resolveLocal(clone, BRANCHES + branch)) ?? trunk.state.refs.get(BRANCHES + branch)?.id;
    if (!sha) throw missingBranch(branch);
    await fetchAll(clone, trunk, notify);
    await checkOutBranch(clone, trunk, branch, notify);
    return branchView(trunk.state, branch, sha);
  });
}
